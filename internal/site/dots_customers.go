package site

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/mudroom/mudroom/internal/names"
)

const customerExample = "{common-name: soc.campus.example, prefixes: [10.20.0.0/16]}"

func (r *reader) withLimitKeys(l *DOTSLimits, known keys) keys {
	*l = DOTSLimits{MaxMitigations: 2000, MaxACLs: 256, MaxAliases: 256, MaxClients: 64, RequestsPerSecond: 200}
	known["max-mitigations"] = one(r, &l.MaxMitigations, parseRefreshLimit)
	known["max-clients"] = one(r, &l.MaxClients, parseRefreshLimit)
	known["requests-per-second"] = one(r, &l.RequestsPerSecond, parseRefreshLimit)
	return known
}

// readAtEnd stands for a key whose value is read once the whole file is known.
func readAtEnd(*yaml.Node) {}

func (r *reader) customerKeys(c *Customer) keys {
	return r.withLimitKeys(&c.DOTSLimits, keys{
		"common-name":  one(r, &c.CommonName, parseCommonName),
		"psk-identity": one(r, &c.PSKIdentity, parseIdentity),
		"psk-file":     one(r, &c.PSKFile, r.neededPath),

		"prefixes": list(r, &c.Prefixes, ParsePrefix),
		"fqdns":    list(r, &c.FQDNs, names.Parse),
		"uris":     list(r, &c.URIs, parseTargetURI),

		"request-blockers": readAtEnd,
		"acl-blockers":     readAtEnd,
		"vrf":              one(r, &c.VRF, parseRouteTarget),
		"interface":        one(r, &c.Interface, parseInterfaceName),

		"max-acls":    one(r, &c.MaxACLs, parseRefreshLimit),
		"max-aliases": one(r, &c.MaxAliases, parseRefreshLimit),
	})
}

func (r *reader) customers(node *yaml.Node) []Customer {
	items := r.items(node)
	all := make([]Customer, len(items))
	lines := map[string]int{}
	for i, item := range items {
		c := &all[i]
		if item.Kind != yaml.MappingNode {
			r.fail(item, "a customer needs a name and what it may protect; write it as %s", customerExample)
			continue
		}
		given, sound := r.record(item, "a customer", r.customerKeys(c))
		c.Name = cmp.Or(c.CommonName, c.PSKIdentity)
		switch {
		case !sound:
			continue
		case (c.PSKIdentity == "") != (c.PSKFile == ""):
			r.fail(item, "psk-identity and psk-file go together; name both")
		case c.Name == "":
			r.fail(item, "a customer needs a common-name, or a psk-identity and a psk-file; write it as %s", customerExample)
		case len(c.Prefixes) == 0:
			r.fail(item, "%s could protect nothing, since even its names must lead into its prefixes; list those under prefixes", c.Name)
		}
		for _, name := range slices.Compact([]string{c.CommonName, strings.ToLower(c.PSKIdentity)}) {
			if first, repeated := lines[name]; repeated && name != "" {
				r.fail(item, "%.80q is already a customer on line %d; join the two", name, first)
			}
			lines[name] = item.Line
		}
		r.atEnd(func(s *Site) { r.settleCustomer(s.DOTS, c, given) })
	}
	return all
}

func (r *reader) settleCustomer(d *DOTS, c *Customer, given map[string]*yaml.Node) {
	c.RequestBlockers = r.chooseBlockers(d, given["request-blockers"], true)
	c.ACLBlockers = r.chooseBlockers(d, given["acl-blockers"], false)
	// A blocker with a mistake of its own has no type.
	has := func(wanted BlockerType, among []string) bool {
		return slices.ContainsFunc(d.Blockers, func(b Blocker) bool { return (b.Type == wanted || b.Type == "") && slices.Contains(among, b.Name) })
	}
	if c.VRF != "" && !has(BlockerFlowSpec, c.RequestBlockers) {
		r.fail(given["vrf"], "only a flowspec blocker can redirect to a vrf, and none serves the requests of %s; add one, or remove vrf", c.Name)
	}
	if c.Interface != "" && !has(BlockerArista, slices.Concat(c.RequestBlockers, c.ACLBlockers)) {
		r.fail(given["interface"], "interface has no effect, since no arista blocker serves %s; add one, or remove it", c.Name)
	}
}

func parseCommonName(text string) (string, error) {
	if strings.HasPrefix(strings.ToUpper(strings.TrimPrefix(text, "/")), "CN=") {
		return "", fmt.Errorf("%.80q is a whole subject; write only what follows CN=", text)
	}
	name, err := parseIdentity(text)
	return strings.ToLower(name), err
}

func parseIdentity(text string) (string, error) {
	// RFC 4279, section 5.3.
	const maxBytes = 128
	if text == "" || len(text) > maxBytes || strings.ContainsFunc(text, unicode.IsControl) {
		return "", fmt.Errorf("%.80q is not a name; write it on one line, in 1 to %d bytes", text, maxBytes)
	}
	return text, nil
}

func parseTargetURI(text string) (string, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme == "" || u.Hostname() == "" {
		return "", fmt.Errorf("%.80q is not a URI with a host; write it as https://www.campus.example/", text)
	}
	return text, nil
}
