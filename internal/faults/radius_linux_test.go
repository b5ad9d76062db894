package faults

import (
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/internal/campus"
)

// A switch sends a request again at this interval, and gives up after so many tries.
const radiusInterval, radiusTries = time.Second, 5

// authorize asks a node for a thing's ACL, and has the oracle judge the answer, or the lack of one.
func (c *cluster) authorize(n *node, t *thing) (passed []probe, answered bool) {
	return c.request(n, t)()
}

// request sends an Access-Request, and returns what waits for the answer.
func (c *cluster) request(n *node, t *thing) func() (passed []probe, answered bool) {
	spell, q := n.spell.Load(), c.oracle.ask(n.Name, t)
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(n.radius))
	var sent []byte
	if err == nil {
		sent, err = c.secret.Request(t.AccessRequest(1))
	}
	if err == nil {
		_, err = conn.Write(sent)
	}
	return func() (passed []probe, answered bool) {
		var answer *radius.Packet
		if conn != nil {
			defer conn.Close()
		}
		if err == nil {
			answer, err = n.readAnswer(conn, sent)
		}
		if err == nil {
			passed, err = c.passingAnswer(answer)
		}
		if err != nil {
			if answer != nil || spell%2 == 1 && spell == n.spell.Load() {
				c.oracle.breach("%s gave no sound RADIUS answer for %s: %v", n.Name, t.MAC, err)
			}
			return nil, false
		}
		c.oracle.judge(q, passed)
		n.answers.Add(1)
		return passed, true
	}
}

func (n *node) readAnswer(conn *net.UDPConn, request []byte) (*radius.Packet, error) {
	buffer := make([]byte, radius.MaxPacketLength)
	read := func() (int, error) {
		_ = conn.SetReadDeadline(time.Now().Add(radiusInterval)) // It fails only if the read does.
		return conn.Read(buffer)
	}
	size, err := read()
	for try := 1; try < radiusTries && errors.Is(err, os.ErrDeadlineExceeded); try++ {
		if n.isUp() {
			n.repeats.Add(1)
		}
		if _, err = conn.Write(request); err == nil {
			size, err = read()
		}
	}
	if err != nil {
		return nil, err
	}
	if !radius.IsAuthenticResponse(buffer[:size], request, []byte(campus.RadiusSecret)) {
		return nil, fmt.Errorf("%x is not signed", buffer[:size])
	}
	return radius.Parse(buffer[:size], nil)
}

// passingAnswer returns the probes that a switch lets through after an answer.
func (c *cluster) passingAnswer(answer *radius.Packet) ([]probe, error) {
	if answer.Code == radius.CodeAccessReject {
		return nil, nil
	}
	const nasFilterRule = 92
	var rules []byte
	for _, a := range answer.Attributes {
		if a.Type == nasFilterRule {
			rules = append(rules, a.Attribute...)
		}
	}
	if known, found := c.answers.Load(string(rules)); found {
		return known.([]probe), nil
	}
	passed, err := passingRules(c.oracle.probes, string(rules))
	if err == nil {
		c.answers.Store(string(rules), passed)
	}
	return passed, err
}
