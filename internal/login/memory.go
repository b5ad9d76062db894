package login

import (
	"context"
	"sync"

	"github.com/mudroom/mudroom/internal/store"
)

// memory keeps the logins that this node has served, so that their users can
// still read while a shared database is down. It is never asked otherwise.
type memory struct {
	mu     sync.Mutex
	logins map[string]record
	// endings counts the calls of forget, so that a read that crossed one is not kept.
	endings int
}

func (m *memory) recall(key string) (login record, known bool, endings int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	login, known = m.logins[key]
	return login, known, m.endings
}

func (m *memory) keep(login record, endings int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.logins == nil || len(m.logins) > maxLogins {
		m.logins = map[string]record{}
	}
	if endings == m.endings {
		m.logins[login.key] = login
	}
}

func (m *memory) forget(all bool, keys ...string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.endings++; all {
		clear(m.logins)
	}
	for _, key := range keys {
		delete(m.logins, key)
	}
}

func (m *memory) takeIn(_ context.Context, c *store.Changes) error {
	_, gone, err := store.ChangedRecords[record](c, loginKind)
	m.forget(c.All, gone...)
	return err
}
