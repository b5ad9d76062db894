package remote

import (
	"bufio"
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"html"
	"io"
	"strings"

	"github.com/mudroom/mudroom/internal/switchsim"
)

const (
	netconfEnd       = "]]>]]>"
	netconfNamespace = `xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"`
	netconfHello     = "<!-- user mudroom, class j-super-user -->\n<hello " + netconfNamespace + `>
<capabilities>
<capability>urn:ietf:params:netconf:base:1.0</capability>
<capability>urn:ietf:params:netconf:capability:candidate:1.0</capability>
<capability>urn:ietf:params:netconf:capability:confirmed-commit:1.0</capability>
</capabilities>
<session-id>4711</session-id>
</hello>
`
)

type rpc struct {
	XMLName   xml.Name
	ID        string `xml:"message-id,attr"`
	Body      string `xml:",innerxml"`
	Operation struct {
		XMLName   xml.Name
		Database  string    `xml:"database,attr"`
		Action    string    `xml:"action,attr"`
		Format    string    `xml:"format,attr"`
		Rollback  string    `xml:"rollback,attr"`
		Text      string    `xml:"configuration-text"`
		Confirmed *struct{} `xml:"confirmed"`
		Log       string    `xml:"log"`
	} `xml:",any"`
}

// serveNETCONF is a NETCONF 1.0 session with Junos. An unconfirmed commit outlasts it.
func (s *Server) serveNETCONF(ch io.ReadWriter, user string) {
	var login *switchsim.JunosLogin
	s.With(func(sw *switchsim.Switch) { login = sw.Junos() })
	defer s.With(func(*switchsim.Switch) { login.Unlock() })
	messages := bufio.NewScanner(ch)
	messages.Buffer(nil, 64<<20)
	messages.Split(func(data []byte, _ bool) (int, []byte, error) {
		if message, _, whole := bytes.Cut(data, []byte(netconfEnd)); whole {
			return len(message) + len(netconfEnd), message, nil
		}
		return 0, nil, nil
	})
	fmt.Fprintln(ch, netconfHello+netconfEnd)
	for want := "hello"; messages.Scan(); want = "rpc" {
		var request rpc
		if xml.Unmarshal(messages.Bytes(), &request) != nil || request.XMLName.Local != want {
			return
		}
		if want == "hello" {
			continue
		}
		var answer string
		var err error
		switch s.step(user, html.UnescapeString(request.Body), func(*switchsim.Switch) { answer, err = request.run(login) }) {
		case HangUp, HangUpAfter:
			return
		case Reject:
			err = errors.New(Refusal)
		case None:
		}
		if err != nil {
			answer = netconfError("error", err.Error())
		}
		fmt.Fprintf(ch, "<rpc-reply %s message-id=%q>\n%s\n</rpc-reply>\n%s\n", netconfNamespace, request.ID, answer, netconfEnd)
	}
}

func netconfError(severity, message string) string {
	return "<rpc-error>\n<error-type>protocol</error-type>\n<error-tag>operation-failed</error-tag>\n<error-severity>" + severity +
		"</error-severity>\n<error-message>\n" + html.EscapeString(message) + "\n</error-message>\n</rpc-error>"
}

func (r *rpc) run(login *switchsim.JunosLogin) (string, error) {
	const ok = "<ok/>"
	op := &r.Operation
	switch name := op.XMLName.Local; {
	case name == "lock":
		return ok, login.Lock()
	case name == "unlock":
		login.Unlock()
		return ok, nil
	case name == "get-configuration" && op.Format == "text":
		return "<configuration-text>\n" + html.EscapeString(login.Show(op.Database != "committed")) + "</configuration-text>", nil
	case name == "load-configuration" && op.Rollback == "1":
		return ok, login.Rollback()
	case name == "load-configuration" && op.Action == "replace" && op.Format == "text":
		// Junos often warns of a load that works.
		return "<load-configuration-results>" + netconfError("warning", "statement not found") + ok + "</load-configuration-results>", login.Load(op.Text)
	case name == "commit-configuration":
		return ok, login.Commit(switchsim.JunosCommit{Confirmed: op.Confirmed != nil, Log: op.Log})
	case name == "get-commit-information":
		return commitHistory(login.LastCommit()), nil
	case name == "get-ethernet-switching-table-information":
		return switchingTable(login.Ports()), nil
	}
	return "", errors.New("syntax error")
}

func commitHistory(last switchsim.JunosCommit) string {
	entry := "<sequence-number>0</sequence-number><log>" + html.EscapeString(last.Log) + "</log>"
	if last.Confirmed {
		entry += "<comment>commit confirmed, rollback in 10mins</comment><rollback-pending/>"
	}
	return "<commit-information><commit-history>" + entry + "</commit-history></commit-information>"
}

func switchingTable(ports map[string]switchsim.Port) string {
	var b strings.Builder
	for name, port := range ports {
		for _, mac := range port.MACs {
			fmt.Fprintf(&b, "<l2ng-mac-entry><l2ng-l2-mac-address>%s</l2ng-l2-mac-address><l2ng-l2-mac-flags>D</l2ng-l2-mac-flags>"+
				"<l2ng-l2-mac-logical-interface>%s.0</l2ng-l2-mac-logical-interface></l2ng-mac-entry>\n", mac, name)
		}
	}
	return "<l2ng-l2ald-rtb-macdb><l2ng-l2ald-mac-entry-vlan>\n" + b.String() + "</l2ng-l2ald-mac-entry-vlan></l2ng-l2ald-rtb-macdb>"
}
