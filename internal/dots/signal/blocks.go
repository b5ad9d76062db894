package signal

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

const (
	// snapshotTime is how long a client may take to ask for the next block.
	snapshotTime        = 2 * time.Minute
	snapshotsPerSession = 8
	maxSnapshotBytes    = 64 << 20
)

// subjectOf is the same for requests with one method, path and query.
func subjectOf(m message.Message) string {
	return fmt.Sprintf("%d %q %q", m.Code, coap.TextsOf(m, message.URIPath), coap.TextsOf(m, message.URIQuery))
}

// upload is the one body that a session may be sending in blocks (RFC 7959, section 2.5).
type upload struct {
	subject string
	body    []byte
}

// add returns a request's whole body, or else the reply to this part of it.
func (u *upload) add(m message.Message) ([]byte, reply) {
	block, inBlocks := coap.BlockOf(m, message.Block1)
	announced, _ := m.Options.GetUint32(message.Size1)
	end := block.Offset + len(m.Payload)
	if end > wire.MaxRequest || announced > wire.MaxRequest {
		r := replyOf(refuse(codes.RequestEntityTooLarge, "a body may have %d bytes at most", wire.MaxRequest))
		r.options = append(r.options, coap.Number(message.Size1, wire.MaxRequest))
		return nil, r
	}
	if !inBlocks {
		return m.Payload, reply{}
	}
	subject := subjectOf(m)
	if block.Offset == 0 && subject != u.subject {
		*u = upload{subject: subject}
	}
	switch {
	case subject != u.subject || block.Offset > len(u.body):
		return nil, replyOf(refuse(codes.RequestEntityIncomplete, "a block is missing: send the body again from its start"))
	case block.More && (len(m.Payload) == 0 || len(m.Payload)%block.Size != 0):
		return nil, replyOf(refuse(codes.BadRequest, "every block but the last must be full"))
	case !block.More || !bytes.HasPrefix(u.body[block.Offset:], m.Payload): // a late copy of a block undoes nothing
		u.body = append(u.body[:block.Offset], m.Payload...)
	}
	if block.More {
		return nil, reply{code: codes.Continue, options: message.Options{block.Option(message.Block1)}}
	}
	// The body stays, for a client that misses the answer and repeats the last block.
	return u.body, reply{}
}

// A snapshot is an answer that is being fetched in blocks. Lifetimes change each
// second, so blocks of answers that were made afresh would not fit together.
type snapshot struct {
	session *session
	subject string
	etag    []byte
	whole   reply
	used    time.Time
	// latest is the block that was last asked for.
	latest coap.Block
}

// snapshots holds all sessions', the least recently used first.
type snapshots struct {
	mu   sync.Mutex
	kept []snapshot
}

func (ss *snapshots) add(added snapshot) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	added.used = time.Now()
	size, own, passedOver := len(added.whole.payload), 1, 0
	kept := []snapshot{added}
	for _, s := range slices.Backward(ss.kept) {
		if s.session == added.session {
			// Notifications that nobody fetches must not push out the one that is being fetched.
			if s.subject == added.subject && s.latest.Offset == 0 {
				if passedOver++; passedOver > 1 {
					continue
				}
			}
			if own++; own > snapshotsPerSession {
				continue
			}
		}
		if size += len(s.whole.payload); size <= maxSnapshotBytes && time.Since(s.used) < snapshotTime {
			kept = append(kept, s)
		}
	}
	slices.Reverse(kept)
	ss.kept = kept
}

// find returns the snapshot with an ETag. Few clients name one, so if that is nil
// it is the snapshot whose transfer the block goes on with, or else the last used.
func (ss *snapshots) find(session *session, subject string, etag []byte, block coap.Block) (snapshot, bool) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	best := -1
	for i, s := range slices.Backward(ss.kept) {
		if s.session != session || s.subject != subject || etag != nil && !bytes.Equal(etag, s.etag) || time.Since(s.used) >= snapshotTime {
			continue
		}
		if block.Offset == s.latest.Offset || block.Offset == s.latest.Offset+s.latest.Size {
			best = i
			break
		}
		best = max(best, i)
	}
	if best < 0 {
		return snapshot{}, false
	}
	s := ss.kept[best]
	s.used, s.latest = time.Now(), block
	ss.kept = append(slices.Delete(ss.kept, best, best+1), s)
	return s, true
}

func (ss *snapshots) forget(session *session) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	ss.kept = slices.DeleteFunc(ss.kept, func(s snapshot) bool { return s.session == session })
}

// laterBlock answers a request for more of an answer. If the snapshot is gone, a
// GET is served afresh, and the new ETag tells the client to start again.
func (s *session) laterBlock(m message.Message) (reply, bool) {
	block, _ := coap.BlockOf(m, message.Block2)
	if block.Offset == 0 {
		return reply{}, false
	}
	etag, _ := m.Options.GetBytes(message.ETag)
	if kept, found := s.server.snapshots.find(s, subjectOf(m), etag, block); found {
		return kept.block(block), true
	}
	return replyOf(refuse(codes.RequestEntityIncomplete, "the rest of that answer is gone: send the request again")), m.Code != codes.GET
}

// blockOf cuts a reply that is too long for one message, or for what the request
// asks (RFC 7959, section 2.4).
func (s *session) blockOf(m message.Message, r reply) reply {
	block, asked := coap.BlockOf(m, message.Block2)
	fits := s.conn.MaxPayload()
	if asked {
		fits = min(fits, block.Size)
	}
	if block.Offset == 0 && len(r.payload) <= max(fits, 0) || !r.hasBody {
		return r
	}
	block.Size = coap.MaxBlock
	for block.Size > max(fits, 16) {
		block.Size /= 2
	}
	sum := sha256.Sum256(r.payload)
	taken := snapshot{session: s, subject: subjectOf(m), etag: sum[:8], whole: reply{code: r.code, payload: r.payload}, latest: block}
	var first message.Options // these are about the request, not about the body
	for _, option := range r.options {
		if option.ID == message.Observe || option.ID == message.Block1 {
			first = append(first, option)
		} else {
			taken.whole.options = append(taken.whole.options, option)
		}
	}
	s.server.snapshots.add(taken)
	part := taken.block(block)
	part.options, part.sent = append(part.options, first...), r.sent
	return part
}

func (s snapshot) block(block coap.Block) reply {
	body := s.whole.payload
	if block.Offset >= len(body) {
		return replyOf(refuse(codes.BadRequest, "the answer has %d bytes, and so no such block", len(body)))
	}
	end := min(block.Offset+block.Size, len(body))
	block.More = end < len(body)
	options := message.Options{{ID: message.ETag, Value: s.etag}, block.Option(message.Block2), coap.Number(message.Size2, uint32(len(body)))}
	return reply{code: s.whole.code, options: append(options, s.whole.options...), payload: slices.Clone(body[block.Offset:end])}
}
