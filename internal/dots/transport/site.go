package transport

import (
	"log/slog"
	"time"

	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/textfile"
)

// Reach reads the files of a peer that the site describes, and says how to dial
// it. over is "dtls", "tls", or "" for either.
func Reach(address, over string, proof site.DialTLS, now func() time.Time, log *slog.Logger) (config DialConfig, err error) {
	config = DialConfig{Address: address, ServerName: proof.ServerName, Network: map[string]string{"dtls": "udp", "tls": "tcp"}[over]}
	if proof.PSKIdentity == "" {
		config.Credentials, err = Load(Files{Cert: proof.Cert, Key: proof.Key, CAs: proof.CA}, now, log)
		return config, err
	}
	key, err := textfile.Secret(proof.PSKFile)
	config.PSKIdentity, config.PSK = proof.PSKIdentity, []byte(key)
	return config, err
}
