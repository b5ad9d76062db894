package signal

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
)

const (
	// exchangeLifetime is how long a message ID is not used again (RFC 7252, section 4.8.2).
	exchangeLifetime = 247 * time.Second
	maxAnswered      = 128
)

// A fingerprint covers a whole message, so that a client that uses an ID again too
// soon is not told that a request was carried out when it was not.
type fingerprint [sha256.Size]byte

func fingerprintOf(m message.Message) fingerprint {
	text := fmt.Appendf(nil, "%d %d %d %x", m.MessageID, m.Type, m.Code, []byte(m.Token))
	for _, option := range m.Options {
		text = fmt.Appendf(text, " %d=%x", option.ID, option.Value)
	}
	return sha256.Sum256(append(append(text, '\n'), m.Payload...))
}

type exchange struct {
	request fingerprint
	at      time.Time
	answer  *message.Message // nil if there was none
}

// answered holds a session's latest exchanges, the oldest first.
type answered []exchange

func (a *answered) find(request fingerprint) (*message.Message, bool) {
	i := slices.IndexFunc(*a, func(e exchange) bool { return e.request == request && time.Since(e.at) < exchangeLifetime })
	if i < 0 {
		return nil, false
	}
	return (*a)[i].answer, true
}

func (a *answered) add(request fingerprint, answer *message.Message) {
	if len(*a) == maxAnswered {
		*a = slices.Delete(*a, 0, 1)
	}
	*a = append(*a, exchange{request: request, at: time.Now(), answer: answer})
}
