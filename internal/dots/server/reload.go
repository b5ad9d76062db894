package server

import (
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/textfile"
)

// Prepare reads all that new settings name, and changes nothing. commit puts them in force.
func (s *Server) Prepare(next *site.DOTS) (commit func(), err error) {
	if key := fixedKeyThatDiffers(s.config.Settings, next); key != "" {
		return nil, fmt.Errorf("the key %s under dots has changed, which needs a restart", key)
	}
	// The doors follow these files by themselves, but the next start would fail on a bad one.
	if _, err := LoadCredentials(next, s.config.Now, s.config.Log); err != nil {
		return nil, fmt.Errorf("dots: %w", err)
	}
	setDoors, err := s.prepareDoors(next)
	if err != nil {
		return nil, fmt.Errorf("dots: %w", err)
	}
	return func() {
		// A new provider is known before it is dialled.
		s.registry.Reload(next)
		setDoors()
	}, nil
}

func (s *Server) prepareDoors(settings *site.DOTS) (set func(), err error) {
	keys := map[string][]byte{}
	for _, c := range settings.Customers {
		if c.PSKFile == "" {
			continue
		}
		key, err := textfile.Secret(c.PSKFile)
		if err != nil {
			return nil, fmt.Errorf("psk-file: %w", err)
		}
		keys[c.PSKIdentity] = []byte(key)
	}
	setProviders, err := s.home.Prepare(settings.CallHome)
	if err != nil {
		return nil, err
	}
	return func() {
		s.keys.Store(&keys)
		setProviders()
	}, nil
}

// LoadCredentials reads the certificates of the two channels. It returns nil if those use none.
func LoadCredentials(settings *site.DOTS, now func() time.Time, log *slog.Logger) (*transport.Credentials, error) {
	if settings.Cert == "" || len(settings.ClientCA) == 0 {
		return nil, nil
	}
	return transport.Load(transport.Files{Cert: settings.Cert, Key: settings.Key, CAs: settings.ClientCA, CRLs: settings.CRLs}, now, log)
}

func fixedKeyThatDiffers(old, next *site.DOTS) string {
	switch {
	case !slices.Equal(old.Signal, next.Signal):
		return "signal"
	case !slices.Equal(old.Data, next.Data):
		return "data"
	case old.Cert != next.Cert:
		return "cert"
	case old.Key != next.Key:
		return "key"
	case !slices.Equal(old.ClientCA, next.ClientCA):
		return "client-ca"
	case !slices.Equal(old.CRLs, next.CRLs):
		return "crls"
	case !slices.EqualFunc(old.Blockers, next.Blockers, isSameBlocker):
		return "blockers"
	}
	return ""
}

// isSameBlocker overlooks the keys of a switch that only MUD's pushing reads.
func isSameBlocker(a, b site.Blocker) bool {
	for _, s := range []*site.Switch{&a.Switch, &b.Switch} {
		*s = site.Switch{Address: s.Address, Login: s.Login}
	}
	return reflect.DeepEqual(a, b)
}
