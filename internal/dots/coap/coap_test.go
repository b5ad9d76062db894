package coap_test

import (
	"bytes"
	"encoding/hex"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/coap"
)

// script is a peer that sends these reads and then hangs up.
type script struct {
	net.Conn
	reads   []string
	written bytes.Buffer
}

func (s *script) Read(b []byte) (int, error) {
	if len(s.reads) == 0 {
		return 0, io.EOF
	}
	next := s.reads[0]
	s.reads = s.reads[1:]
	return hex.Decode(b, []byte(next))
}

func (s *script) Write(b []byte) (int, error)    { return s.written.Write(b) }
func (*script) SetWriteDeadline(time.Time) error { return nil }

func TestDatagrams(t *testing.T) {
	// Too short, version 2, a NON and a CON with a token that is cut off, a ping, and a GET.
	peer := &script{reads: []string{"40", "80010001", "52010002aa", "42010003aa", "40000004", "51010005aab161"}}
	conn := coap.New(peer, true)
	if ping, err := conn.Read(); err != nil || ping.MessageID != 4 {
		t.Fatalf("got %s, %v", ping.String(), err)
	}
	if m, err := conn.Read(); err != nil || !coap.IsRequest(m) || coap.TextsOf(m, message.URIPath)[0] != "a" {
		t.Fatalf("got %s, %v", m.String(), err)
	}
	if got := hex.EncodeToString(peer.written.Bytes()); got != "70000003"+"70000004" {
		t.Errorf("wrote %s, want a Reset for each confirmable one", got)
	}
}

func TestStream(t *testing.T) {
	// A CSM with a size of 4,096 in two reads, and a ping and a GET in one.
	peer := &script{reads: []string{"30", "e1221000", "01e2aa" + "2001b161"}}
	conn := coap.New(peer, false)
	for _, want := range []codes.Code{codes.CSM, codes.Ping, codes.GET} {
		if m, err := conn.Read(); err != nil || m.Code != want || coap.IsRequest(m) != (want == codes.GET) {
			t.Fatalf("got %s, %v, want %v", m.String(), err, want)
		}
	}
	if got := hex.EncodeToString(peer.written.Bytes()); got != "30e1224800"+"01e3aa" || conn.MaxPayload() != 4096-128 {
		t.Errorf("wrote %s, and may send %d bytes", got, conn.MaxPayload())
	}
}

func TestMalformedStream(t *testing.T) {
	for frame, says := range map[string]string{"f00100000001": "limit is 18432", "0901": "token", "1001ff": "marker", "10e110": "option 1 "} {
		peer := &script{reads: []string{frame}}
		if _, err := coap.New(peer, false).Read(); err == nil || !strings.Contains(peer.written.String(), says) {
			t.Errorf("%s: got %v and wrote %q, want an Abort with %q", frame, err, peer.written.String(), says)
		}
	}
}

func TestBlockOption(t *testing.T) {
	for digits, block := range map[string]coap.Block{"": {Size: 16}, "0e": {Size: 1024, More: true}, "0142": {Offset: 20 * 64, Size: 64}} {
		option := block.Option(message.Block2)
		if got, _ := coap.BlockOf(message.Message{Options: message.Options{option}}, message.Block2); got != block || hex.EncodeToString(option.Value) != digits {
			t.Errorf("%+v is %x, and reads as %+v", block, option.Value, got)
		}
	}
}
