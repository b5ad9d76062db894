package identity

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/store"
)

// The limits that docs/serve.md states.
const (
	defaultMaxThings          = 200_000
	defaultNewThingsPerMinute = 10_000
	// These keep the classes within what an enforcer can number.
	maxClaimedURLs, maxURLs = 12_000, 14_000

	maxAddresses, maxClaimedAddresses         = 64, 8
	maxRejected                               = 16
	maxLabelBytes                             = 8 << 10
	maxOverrides, maxLabelName, maxLabelValue = 32, 64, 256
	changesPerMinute                          = 30
	refusalsPerMinute                         = 60
	strangerLife                              = 7 * 24 * time.Hour
	hearsayLife                               = 6 * time.Hour
	shareSeenEvery                            = 30 * time.Minute

	maxRequests            = 1024
	maxConflicts, partSize = 32, 64
	partsAhead             = 64
	maxUnsavedEvents       = 100_000
)

// isStranger reports whether nobody has said or decided anything of a host.
func isStranger(d *store.Device) bool { return !isConfined(d) && !d.Listed && d.Source == "" }

// isHearsay reports whether there has only ever been a thing's own word for it.
func isHearsay(d *store.Device) bool {
	return !d.Vouched && isConfined(d) && strength(d.Trust) <= strength(store.Claimed) &&
		!slices.ContainsFunc(d.Addresses, func(a store.Address) bool { return a.Trusted })
}

// Unsettled reports whether a thing has no URL, though it has claimed one.
func Unsettled(d *store.Device) bool {
	return d.URL.IsZero() && (d.BadURL || !d.Waiting.URL.IsZero() || len(d.Rejected) > 0)
}

func isConfined(d *store.Device) bool {
	return !d.URL.IsZero() || Unsettled(d) || !d.Quarantine.IsZero()
}

func (r *Registry) maxThings() int { return cmp.Or(r.site.Things.MaxThings, defaultMaxThings) }

// admit says whether there is room for a thing that was observed. Strangers get
// half of each limit, so that laptops with random MACs shut no thing out.
func (r *Registry) admit(d *store.Device, now time.Time) error {
	rate := cmp.Or(r.site.Things.NewThingsPerMinute, defaultNewThingsPerMinute)
	share := rate
	if isStranger(d) {
		share = (rate + 1) / 2
	}
	if len(r.things) >= r.maxThings() || isStranger(d) && r.strangers >= r.maxThings()/2 {
		return r.limited(now, "max-things is %d, of which half may have no URL", r.maxThings())
	}
	if !r.arrivals.Take(now, share) {
		r.arrivals.GiveBack()
		return r.limited(now, "new-things-per-minute is %d, of which half may have no URL", rate)
	}
	return nil
}

func (r *Registry) limited(now time.Time, format string, args ...any) error {
	err := fmt.Errorf("%w: "+format, append([]any{ErrLimit}, args...)...)
	if r.stats.Limited++; r.notices.Take(now, 1) {
		r.config.Log.Warn("observations are being ignored", "error", err)
		r.record(store.Event{Kind: store.LimitReached, Message: err.Error()})
	}
	return err
}
