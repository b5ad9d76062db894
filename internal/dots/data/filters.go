package data

import (
	"bytes"
	"fmt"
	"net/netip"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/jsontree"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

const (
	aclModule      = "ietf-access-control-list:"
	acceptIdentity = aclModule + "accept"
	dropIdentity   = aclModule + "drop"
)

func aliasOf(at yangdata.Path) (alias dots.Alias, err error) {
	n := at.Last()
	alias = dots.Alias{Name: n.Get("name"), Target: dots.Target{FQDNs: n.Values("target-fqdn"), URIs: n.Values("target-uri")}}
	target := &alias.Target
	for _, prefix := range n.Values("target-prefix") {
		target.Prefixes = append(target.Prefixes, netip.MustParsePrefix(prefix))
	}
	if len(target.Prefixes)+len(target.FQDNs)+len(target.URIs) == 0 {
		return alias, missing(at, "an alias must have target-prefix, target-fqdn or target-uri")
	}
	for _, protocol := range n.Values("target-protocol") {
		target.Protocols = append(target.Protocols, number[uint8](protocol))
	}
	for _, ports := range n.Named("target-port-range") {
		span, err := portRangeOf(at.With(ports))
		if err != nil {
			return alias, err
		}
		target.Ports = append(target.Ports, span)
	}
	alias.Sent, err = asSent(n)
	return alias, err
}

func aclOf(at yangdata.Path) (acl dots.ACL, err error) {
	n := at.Last()
	acl.Name = n.Get("name")
	for _, activation := range []dots.Activation{dots.WhenMitigating, dots.Immediate, dots.Deactivated} {
		if activation.String() == n.Get("activation-type") {
			acl.Activation = activation
		}
	}
	var family filter.Family
	switch n.Get("type") {
	case aclModule + "ipv4-acl-type", aclModule + "mixed-eth-ipv4-acl-type":
		family = filter.IPv4
	case aclModule + "ipv6-acl-type", aclModule + "mixed-eth-ipv6-acl-type":
		family = filter.IPv6
	}
	aces := n.Child("aces")
	for _, ace := range aces.Named("ace") {
		entry, err := entryOf(at.With(aces).With(ace), family)
		if err != nil {
			return acl, err
		}
		acl.Entries = append(acl.Entries, entry)
	}
	acl.Sent, err = asSent(n)
	return acl, err
}

func fillACL(n *yangdata.Node, acl dots.ACL) error {
	if err := restore(n, acl.Sent); err != nil {
		return err
	}
	n.Set("activation-type", acl.Activation.String())
	for i, ace := range n.Child("aces").Named("ace") {
		// Where nothing counts, a zero would be untrue.
		if i < len(acl.State.Counts) {
			count := acl.State.Counts[i].Matched
			ace.Add("statistics").Set("matched-packets", strconv.FormatUint(count.Packets, 10)).Set("matched-octets", strconv.FormatUint(count.Bytes, 10))
		}
	}
	return nil
}

// asSent returns what is stored so that an alias or ACL reads back in its client's
// own terms. The name, and the activation that filter control can change, are the Registry's.
func asSent(n *yangdata.Node) ([]byte, error) {
	var sent bytes.Buffer
	e := yangdata.Encoder{To: jsontext.NewEncoder(&sent), Keep: func(path yangdata.Path) bool {
		return len(path) > 1 || !path[0].Schema.IsKey() && path[0].Schema.Name != "activation-type"
	}}
	e.Value(n, nil)
	return sent.Bytes(), e.Err
}

// restore adds to an entry what asSent returned.
func restore(n *yangdata.Node, sent []byte) error {
	if len(sent) == 0 {
		return nil
	}
	tree, err := jsontree.Parse(sent)
	if err == nil {
		defer tree.Release()
		err = n.Decode(tree.Root(), nil, false)
	}
	if err != nil {
		// Wrapped, it would pass for a fault of the request.
		return fmt.Errorf("the stored %s %q cannot be read: %s", n.Schema.Name, n.Get("name"), err.Error())
	}
	return nil
}
