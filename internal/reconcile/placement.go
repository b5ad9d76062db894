package reconcile

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/inventory"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/render"
	"github.com/mudroom/mudroom/resolve"
)

func urlOf(d *store.Device) mudurl.URL { return identity.URLInForce(d) }

var errNoFile = errors.New("its file has not been fetched yet")

// whyNoFile returns nil for a model that has an enforced file.
func whyNoFile(m refresh.Model) error {
	switch {
	case m.Enforced != nil:
		return nil
	case m.Waiting != nil:
		return errors.New("its file waits for approval")
	case m.Failure != "":
		return errors.New(m.Failure)
	case m.Limited != "":
		return fmt.Errorf("its file is not being fetched: %s", m.Limited)
	case m.Held:
		return errors.New("its file was rejected")
	}
	return errNoFile
}

// asThing returns a thing as the pipeline and the classes see it. Its Model
// lacks all but Err.
func asThing(d *store.Device, m refresh.Model) (pipeline.Thing, resolve.Thing) {
	member := resolve.Thing{MAC: d.MAC, URL: urlOf(d), Addresses: addressesOf(d, true)}
	t := pipeline.Thing{
		Device:      &inventory.Device{MAC: d.MAC, URL: member.URL, Addresses: member.Addresses, BadURL: identity.Unsettled(d)},
		Quarantined: !d.Quarantine.IsZero(),
	}
	if !member.URL.IsZero() {
		t.Model = &pipeline.Model{Err: whyNoFile(m)}
	}
	t.Err = checkSigner(d, m.Enforced)
	member.Pending = t.BadURL || t.Quarantined || d.Apart || t.Err != nil || t.Model != nil && m.Enforced == nil
	return t, member
}

func checkSigner(d *store.Device, file *refresh.Version) error {
	// A kept policy was checked against the signer that came with its URL.
	if file == nil || !d.Kept.IsZero() || d.Signer.IsZero() {
		return nil
	}
	return file.CheckSigner(d.Signer)
}

func stateOf(d *store.Device, file *refresh.Version, monitor bool) State {
	switch {
	case !d.Quarantine.IsZero():
		return Quarantined
	case identity.Unsettled(d):
		return Pending
	case urlOf(d).IsZero():
		return Unknown
	case file == nil, checkSigner(d, file) != nil:
		return Pending
	case monitor:
		return Monitored
	}
	return Enforced
}

func addressesOf(d *store.Device, trusted bool) (addresses []netip.Addr) {
	for _, a := range d.Addresses {
		if a.Trusted == trusted {
			addresses = append(addresses, a.Addr)
		}
	}
	return addresses
}

// profileKey tells apart the policies that can differ.
type profileKey struct {
	kind pipeline.Kind
	url  mudurl.URL
	mac  acl.MAC
	// denies stands for the URL in a fallback, which depends on no more than the
	// site's rules that apply. So invented URLs make no new policies.
	denies  string
	monitor bool
}

func keyOf(s *site.Site, kind pipeline.Kind, subject resolve.Subject, monitor bool) profileKey {
	key := profileKey{kind: kind, monitor: monitor}
	switch kind {
	case pipeline.FromFile:
		key.url, key.mac = subject.URL, subject.MAC
	case pipeline.Fallback:
		for i := range s.Facts.Rules {
			if s.Facts.Rules[i].AppliesTo(subject) {
				key.denies += " " + strconv.Itoa(i)
			}
		}
	case pipeline.DenyAll:
	}
	return key
}

// name is, for a file, the name that compile gives its ACLs.
func (k profileKey) name() string {
	if k.kind == pipeline.FromFile {
		if k.mac != (acl.MAC{}) {
			return render.Name(k.url.String() + " " + k.mac.String())
		}
		return render.Name(k.url.String())
	}
	name := "deny"
	if k.kind == pipeline.Fallback {
		name = render.Name("fallback" + k.denies)
	}
	if k.monitor {
		name += "-monitored"
	}
	return name
}

// placement is what one thing gets.
type placement struct {
	state    State
	why      string
	confined bool
	key      profileKey
	// subject lacks its File, and binding its Policy and Classes.
	subject resolve.Subject
	binding enforcers.Binding
}

func place(s *site.Site, ruled map[acl.MAC]bool, d *store.Device, m refresh.Model) (p placement) {
	t, member := asThing(d, m)
	kind, confined := t.Kind(s)
	monitor := s.Monitors(t.URL) && !t.Quarantined
	switch p.state = stateOf(d, m.Enforced, monitor); {
	case p.state != Pending:
	case t.BadURL:
		p.why = "its URL is unusable, rejected or waiting for approval"
	default:
		p.why = cmp.Or(t.Model.Err, t.Err).Error()
	}
	if p.confined = confined; !confined {
		return p
	}
	if p.subject.URL = t.URL; ruled[d.MAC] {
		p.subject.MAC = d.MAC
	}
	p.key = keyOf(s, kind, p.subject, monitor)
	p.binding = enforcers.Binding{MAC: d.MAC, Addresses: member.Addresses, Claimed: addressesOf(d, false), OnlyDenies: member.Pending}
	return p
}
