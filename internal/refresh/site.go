package refresh

import (
	"cmp"
	"time"

	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/site"
)

// SettingsFor reads what a site file names, own files included. The caller
// should report the Fetcher's Warnings.
func SettingsFor(s *site.Site, hosts names.Hosts, network pipeline.Network, offline bool, now func() time.Time) (Settings, error) {
	fetcher, err := network.NewFetcher(s, hosts, offline, now)
	if err != nil {
		return Settings{}, err
	}
	local, err := network.NewFetcher(s, hosts, true, now)
	return Settings{Fetcher: fetcher, Local: local, AllowReplies: s.Facts.AllowReplies, Refresh: s.Refresh}, err
}

func (s Settings) withDefaults() *Settings {
	s.NewURLsPerMinute = cmp.Or(s.NewURLsPerMinute, 600)
	s.NewURLsPerMinutePerDomain = cmp.Or(s.NewURLsPerMinutePerDomain, 60)
	s.MaxModels = cmp.Or(s.MaxModels, 10_000)
	s.MaxModelsWithoutFile = cmp.Or(s.MaxModelsWithoutFile, 1000)
	s.MaxMegabytes = cmp.Or(s.MaxMegabytes, 128)
	return &s
}
