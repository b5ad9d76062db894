package packet

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/mudroom/mudroom/internal/textfile"
)

// Secret is a shared secret. It never prints, not even as a field of something else. The zero Secret signs nothing and
// finds nothing authentic.
type Secret struct {
	// A function is the one kind of value that neither fmt nor an encoder looks into.
	key func() *key
}

type key struct {
	text []byte
	// inner and outer are the padded keys of HMAC-MD5.
	inner, outer [64]byte
}

// NewSecret makes a Secret of text.
func NewSecret(text string) Secret {
	if text == "" {
		return Secret{}
	}
	k := newKey([]byte(text))
	return Secret{func() *key { return k }}
}

// ReadSecret reads a file that holds a secret on one line. Space around it does not count.
func ReadSecret(path string) (Secret, error) {
	line, err := textfile.Secret(path)
	if err != nil {
		return Secret{}, fmt.Errorf("the RADIUS secret cannot be read: %w", err)
	}
	return NewSecret(strings.TrimSpace(line)), nil
}

// String hides the secret.
func (Secret) String() string { return "(secret)" }

// Bytes returns the secret itself, for the codec's functions. Do not change it.
func (s Secret) Bytes() []byte {
	if s.key == nil {
		return nil
	}
	return s.key().text
}

// Equal reports whether two secrets are the same.
func (s Secret) Equal(other Secret) bool { return bytes.Equal(s.Bytes(), other.Bytes()) }
