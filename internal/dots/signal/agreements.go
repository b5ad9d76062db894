package signal

import (
	"slices"
	"sync"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots"
)

// maxAgreements is how many clients of one party may have settings of their own.
const maxAgreements = 256

// An agreement is the configuration of one client. It outlasts a (D)TLS session,
// which is why RFC 9132, section 4.5.4 has a client reset it when it starts.
type agreement struct {
	key              string
	sid              *uint32 // nil for the defaults
	mitigating, idle settings
}

type clientKey struct {
	party dots.Party
	key   string
}

// agreements holds all clients' configurations. The zero value is ready for use.
type agreements struct {
	mu       sync.Mutex
	byParty  map[dots.Party][]agreement // the oldest first
	watchers map[agenda.Bell]clientKey
}

func (as *agreements) of(party dots.Party, key string) agreement {
	as.mu.Lock()
	defer as.mu.Unlock()
	for _, a := range as.byParty[party] {
		if a.key == key {
			return a
		}
	}
	return agreement{mitigating: defaultSettings(), idle: defaultSettings()}
}

// set replaces a client's agreement. Nil brings back the defaults.
func (as *agreements) set(party dots.Party, key string, agreed *agreement) {
	as.mu.Lock()
	defer as.mu.Unlock()
	kept := slices.DeleteFunc(as.byParty[party], func(a agreement) bool { return a.key == key })
	if agreed != nil {
		agreed.key = key
		kept = append(kept[max(0, len(kept)-maxAgreements+1):], *agreed)
	}
	if as.byParty == nil {
		as.byParty = map[dots.Party][]agreement{}
	}
	as.byParty[party] = kept
	for changed, watched := range as.watchers {
		if watched == (clientKey{party, key}) {
			changed.Ring()
		}
	}
}

func (as *agreements) watch(party dots.Party, key string) (<-chan struct{}, func()) {
	as.mu.Lock()
	defer as.mu.Unlock()
	if as.watchers == nil {
		as.watchers = map[agenda.Bell]clientKey{}
	}
	changed := agenda.NewBell()
	as.watchers[changed] = clientKey{party, key}
	return changed, func() {
		as.mu.Lock()
		defer as.mu.Unlock()
		delete(as.watchers, changed)
	}
}
