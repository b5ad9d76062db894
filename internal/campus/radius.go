package campus

import (
	"crypto/rand"
	"encoding/hex"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/internal/radius/packet"
)

// RadiusSecret is shared by all of the campus's switches.
const RadiusSecret = "the-secret-of-a-simulated-campus" //nolint:gosec // It guards nothing.

const secretName = "radius.secret" //nolint:gosec // It is a file's name.

// AccessRequest returns what the thing's switch asks: MAC authentication bypass by PAP.
// Each has a new authenticator, so none is a retransmission.
func (t Thing) AccessRequest(identifier byte) *radius.Packet {
	const ethernet = 15
	p := &radius.Packet{Code: radius.CodeAccessRequest, Identifier: identifier}
	_, _ = rand.Read(p.Authenticator[:]) // It never fails.
	name := hex.EncodeToString(t.MAC[:])
	password, _ := radius.NewUserPassword([]byte(name), []byte(RadiusSecret), p.Authenticator[:]) // All three have lengths that it takes.
	p.Attributes = radius.Attributes{
		packet.Text(packet.UserName, name), {Type: packet.UserPassword, Attribute: password},
		packet.Number(packet.ServiceType, packet.ServiceCallCheck), packet.Text(packet.CallingStationID, name),
		packet.Number(packet.NASPortType, ethernet),
	}
	if t.switchAddress.IsValid() {
		p.Attributes = append(p.Attributes,
			&radius.AVP{Type: packet.NASIPAddress, Attribute: t.switchAddress.AsSlice()}, packet.Text(packet.NASPortID, t.Port))
	}
	return p
}
