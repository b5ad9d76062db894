package transport_test

import (
	"fmt"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/transport"
)

func TestAnswersLeaveFromTheAddressThatWasAsked(t *testing.T) {
	t.Parallel()
	for _, address := range []string{":0", "0.0.0.0:0"} {
		s := serve(t, address, transport.ListenConfig{PSK: keyOf})
		want(t, visit(t, transport.DialConfig{Address: fmt.Sprint("127.0.0.2:", s.Addr().Port()), PSKIdentity: "probe", PSK: []byte(secret)}), "probe ")
	}
}
