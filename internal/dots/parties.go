package dots

import (
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/mudroom/mudroom/internal/site"
)

// parties are the settings, ready for looking up.
type parties struct {
	settings  *site.DOTS
	customers map[string]*site.Customer
	providers map[string]*site.CallHome
}

func partiesOf(settings *site.DOTS) *parties {
	p := &parties{settings, map[string]*site.Customer{}, map[string]*site.CallHome{}}
	for i, customer := range settings.Customers {
		p.customers[customer.Name] = &settings.Customers[i]
	}
	for i, provider := range settings.CallHome {
		p.providers[provider.Name] = &settings.CallHome[i]
	}
	return p
}

// customer returns nil for a provider, as for a party that is unknown.
func (p *parties) customer(party Party) *site.Customer {
	if party.CallHome {
		return nil
	}
	return p.customers[party.Name]
}

func (p *parties) limits(party Party) (site.DOTSLimits, error) {
	if customer := p.customer(party); customer != nil {
		return customer.DOTSLimits, nil
	}
	if provider := p.providers[party.Name]; party.CallHome && provider != nil {
		return provider.DOTSLimits, nil
	}
	return site.DOTSLimits{}, unknownParty(party.Name)
}

func unknownParty(name string) error {
	return Refuse(Unauthorized, "%.100q is not a customer of this server", name)
}

// ByCommonName returns the customer with a verified certificate's common name, or Unauthorized.
func (r *Registry) ByCommonName(name string) (Party, error) {
	// Unicode's folding would let a look-alike, such as the Kelvin sign, pass for a letter.
	lower := strings.Map(func(c rune) rune {
		if c < utf8.RuneSelf || unicode.ToLower(c) >= utf8.RuneSelf {
			return unicode.ToLower(c)
		}
		return c
	}, name)
	return r.findCustomer(name, func(c *site.Customer) bool { return c.CommonName == lower })
}

// ByPSKIdentity returns the customer with a proven PSK identity, or Unauthorized.
func (r *Registry) ByPSKIdentity(identity string) (Party, error) {
	return r.findCustomer(identity, func(c *site.Customer) bool { return c.PSKIdentity == identity })
}

func (r *Registry) findCustomer(name string, is func(*site.Customer) bool) (Party, error) {
	customers := r.Settings().Customers
	for i := range customers {
		if name != "" && is(&customers[i]) {
			return Party{Name: customers[i].Name}, nil
		}
	}
	return Party{}, unknownParty(name)
}

// Prefixes returns a customer's own.
func (r *Registry) Prefixes(party Party) []netip.Prefix {
	if customer := r.published.Load().customer(party); customer != nil {
		return customer.Prefixes
	}
	return nil
}

// A bucket fills at a party's rate, and holds one second's worth.
type bucket struct {
	used float64
	at   time.Time
}

// Admit counts one request against the party's rate on this node, and returns
// TooFast or Unauthorized. A door calls it first, for all but heartbeats.
func (r *Registry) Admit(party Party) error {
	r.lock()
	defer r.unlock()
	limits, err := r.parties.limits(party)
	if err != nil {
		return err
	}
	b := r.rates[party]
	if b == nil {
		b = &bucket{at: r.now}
		r.rates[party] = b
	}
	rate := float64(limits.RequestsPerSecond)
	b.used, b.at = max(min(b.used, rate)-r.now.Sub(b.at).Abs().Seconds()*rate, 0), r.now
	if b.used+1 > rate {
		r.refused[TooFast]++
		return Refuse(TooFast, "the limit is %d requests a second; slow down", limits.RequestsPerSecond)
	}
	b.used++
	return nil
}

// Check refuses an unknown party, an unfit cuid, and a cuid that is another's
// (Conflicting, with CauseCUIDCollision). Every method with a Client does the same.
func (r *Registry) Check(client Client) error {
	r.lock()
	defer r.unlock()
	_, err := r.holderFor(client)
	return err
}

// holderFor returns what a client has. If that is nothing, the holder is a new
// one that is not in the index.
func (r *Registry) holderFor(client Client) (*holder, error) {
	if _, err := r.parties.limits(client.Party); err != nil {
		return nil, err
	}
	if err := checkName("cuid", client.CUID); err != nil {
		return nil, err
	}
	// RFC 9132 section 4.4.1.2: a cdid counts only from a trusted gateway.
	if customer := r.parties.customer(client.Party); customer == nil || !slices.Contains(r.parties.settings.Gateways, customer.CommonName) {
		client.CDID = ""
	} else if client.CDID != "" {
		if err := checkName("cdid", client.CDID); err != nil {
			return nil, err
		}
	}
	// With no cdid a gateway reaches any of its cuids: the data channel has one only in a registration.
	own := r.holders[client.Party][client.CUID]
	if own != nil && client.CDID != "" && client.CDID != own.client.CDID ||
		own == nil && !client.Party.CallHome && r.customerHas(client.CUID) {
		return nil, conflicting(Conflict{Cause: CauseCUIDCollision}, "the cuid %q is another client's; choose another", client.CUID)
	}
	if own == nil {
		return newHolder(client), nil
	}
	return own, nil
}

// customerHas passes over a former customer, who may be back under another name.
func (r *Registry) customerHas(cuid string) bool {
	for party, holders := range r.holders {
		if holders[cuid] != nil && r.parties.customer(party) != nil {
			return true
		}
	}
	return false
}

// checkRoomForClient refuses a new cuid past the party's limit.
func (r *Registry) checkRoomForClient(client Client, limits site.DOTSLimits) error {
	if holders := r.holders[client.Party]; holders[client.CUID] == nil && len(holders) >= limits.MaxClients {
		return Refuse(OverLimit, "the limit is %d cuids; use one that you have, or remove one", limits.MaxClients)
	}
	return nil
}

// checkName refuses what the store would change, and what no person could read.
func checkName(what, name string) error {
	switch {
	case name == "":
		return Refuse(Missing, "the %s is empty", what)
	case len(name) > MaxName:
		return Refuse(Invalid, "the %s has %d bytes, and the limit is %d", what, len(name), MaxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return Refuse(Invalid, "the %s %q is not printable text", what, name)
	}
	return nil
}
