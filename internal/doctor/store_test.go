package doctor

import (
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/store"
)

// Most of these need a server of their own, so they are tried on what the store would report.
func TestEachFaultOfAServerIsFound(t *testing.T) {
	for said, spoil := range map[string]func(*store.Server){
		"PostgreSQL 13":    func(s *store.Server) { s.Major = 13 },
		"encoding LATIN1":  func(s *store.Server) { s.Encoding = "LATIN1" },
		"create no tables": func(s *store.Server) { s.MayCreate = false },
		"may not write":    func(s *store.Server) { s.MayWrite = false },
		"fsync off":        func(s *store.Server) { s.Syncs = false },
	} {
		server := &store.Server{Major: 14, Encoding: "UTF8", Syncs: true, HasSchema: true, MayCreate: true, MayWrite: true}
		spoil(server)
		s := &sheet{}
		checkServer(s, store.Condition{Present: 1, Server: server})
		if len(s.checks) != 1 || !strings.Contains(s.checks[0].Message, said) || !s.checks[0].IsFinding() || s.checks[0].Mend == "" {
			t.Errorf("want %q, got %+v", said, s.checks)
		}
	}
}
