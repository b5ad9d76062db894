package site

import (
	"cmp"
	"errors"
	"net/url"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

func (r *reader) withCertificateKeys(t *DialTLS, known keys) keys {
	known["server-name"] = one(r, &t.ServerName, parseNeeded)
	known["ca"] = list(r, &t.CA, r.neededPath)
	known["cert"] = one(r, &t.Cert, r.neededPath)
	known["key"] = one(r, &t.Key, r.neededPath)
	return known
}

// withPeerKeys adds the keys that say how to reach another DOTS agent.
func (r *reader) withPeerKeys(address, transport *string, t *DialTLS, known keys) keys {
	known["address"] = one(r, address, peerAddress(signalPort))
	known["transport"] = one(r, transport, parseTransport)
	known["psk-identity"] = one(r, &t.PSKIdentity, parseIdentity)
	known["psk-file"] = one(r, &t.PSKFile, r.neededPath)
	return r.withCertificateKeys(t, known)
}

// settlePeer lends the server's certificate to a peer's keys that name none.
func (r *reader) settlePeer(d *DOTS, node *yaml.Node, address, transport string, t *DialTLS) {
	byKey := t.PSKIdentity != ""
	if !byKey && t.Cert == "" && t.Key == "" {
		t.Cert, t.Key = d.Cert, d.Key
	}
	switch {
	case address == "":
		r.fail(node, "no address is named; write it as {address: dots.provider.example, ca: provider-ca.pem}")
	case byKey != (t.PSKFile != ""):
		r.fail(node, "psk-identity and psk-file go together; name both")
	case byKey && t.Cert+t.Key+t.ServerName+strings.Join(t.CA, "") != "":
		r.fail(node, "a pre-shared key proves both ends, so ca, cert, key and server-name have no effect; remove them, or the key")
	case byKey && transport == "tls":
		r.fail(node, "a pre-shared key works only over DTLS; remove transport, or use certificates")
	case byKey:
	case t.Cert == "" || t.Key == "":
		r.fail(node, "Mudroom could not prove itself to %s; name cert and key, or psk-identity and psk-file", address)
	case len(t.CA) == 0:
		r.fail(node, "nothing would prove that %s is itself; name the CA of its certificate under ca", address)
	}
}

func (r *reader) providerKeys(p *CallHome) keys {
	return r.withLimitKeys(&p.DOTSLimits, r.withPeerKeys(&p.Address, &p.Transport, &p.TLS, keys{
		"name":           one(r, &p.Name, parseIdentity),
		"approval":       one(r, &p.Approval, parseBool),
		"prefixes":       func(node *yaml.Node) { p.Prefixes = values(r, r.someItems(node, "every thing"), ParsePrefix) },
		"inside-sources": one(r, &p.InsideSources, parseBool),
		"blockers":       readAtEnd,
	}))
}

func (r *reader) providers(node *yaml.Node) []CallHome {
	items := r.items(node)
	all := make([]CallHome, len(items))
	lines := map[string]int{}
	for i, item := range items {
		p := &all[i]
		given, sound := r.record(item, "a provider", r.providerKeys(p))
		if !sound {
			continue
		}
		p.Name = cmp.Or(p.Name, p.Address)
		if first, repeated := lines[p.Name]; repeated && p.Name != "" {
			r.fail(item, "%.80q is already a provider on line %d; remove one, or give each a name", p.Name, first)
		}
		lines[p.Name] = item.Line
		r.atEnd(func(s *Site) {
			r.settlePeer(s.DOTS, item, p.Address, p.Transport, &p.TLS)
			p.Blockers = r.chooseBlockers(s.DOTS, given["blockers"], false)
		})
	}
	return all
}

func (r *reader) upstream(node *yaml.Node) *Upstream {
	if isNull(node) {
		return nil
	}
	u := &Upstream{}
	if _, sound := r.record(node, "upstream", r.withPeerKeys(&u.Address, &u.Transport, &u.TLS, keys{})); sound {
		r.atEnd(func(s *Site) { r.settlePeer(s.DOTS, node, u.Address, u.Transport, &u.TLS) })
	}
	return u
}

func (r *reader) openHybridKeys(o *OpenHybrid) keys {
	return keys{
		"alert-url":           one(r, &o.AlertURL, parseAPIURL),
		"ip-list-url":         one(r, &o.IPListURL, parseAPIURL),
		"source-id":           one(r, &o.SourceID, parseIdentity),
		"api-key-file":        one(r, &o.APIKeyFile, r.neededPath),
		"api-key-header":      one(r, &o.APIKeyHeader, parseHeaderName),
		"token-file":          one(r, &o.TokenFile, r.neededPath),
		"tls-ca":              list(r, &o.TLSCAs, r.neededPath),
		"requests-per-minute": one(r, &o.RequestsPerMinute, parseRefreshLimit),
	}
}

func (r *reader) openHybrid(node *yaml.Node) *OpenHybrid {
	if isNull(node) {
		return nil
	}
	o := &OpenHybrid{RequestsPerMinute: 100}
	switch _, sound := r.record(node, "openhybrid", r.openHybridKeys(o)); {
	case !sound:
	case o.AlertURL == nil && o.IPListURL == nil:
		r.fail(node, "no URL is named; give the provider's under alert-url, ip-list-url or both")
	case (o.APIKeyFile == "") == (o.TokenFile == ""):
		r.fail(node, "one secret is needed; name either api-key-file or token-file")
	}
	return o
}

func parseTransport(text string) (string, error) {
	transport, err := word("auto", "dtls", "tls")(text)
	return strings.TrimPrefix(transport, "auto"), err
}

func parseAPIURL(text string) (*url.URL, error) {
	u, err := parseWebhookURL(text)
	if err != nil {
		return nil, errors.New("this is not an http or https URL; write it as https://api.provider.example/alerts")
	}
	return u, nil
}

var headerName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

func parseHeaderName(text string) (string, error) {
	if !headerName.MatchString(text) {
		// It may be a whole header, so the message does not repeat it.
		return "", errors.New("this is not a header's name; write the name alone, as in X-API-Key")
	}
	return text, nil
}
