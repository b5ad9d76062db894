// Package doctor checks a set-up, and says how to mend what it finds. It changes
// nothing, so it may run beside the service, and it dials only the resolvers,
// switches and blockers that the site names, and the database.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mudroom/mudroom/internal/rollout"
	"github.com/mudroom/mudroom/internal/site"
)

// DefaultTimeout is the wait for one answer, where nothing else sets it.
const DefaultTimeout = 10 * time.Second

// Config is a set-up.
type Config struct {
	Site               *site.Site
	StateDir, Database string
	// Offline dials nothing.
	Offline bool
	// Timeout bounds the wait for each answer. If it is 0, a switch's own or DefaultTimeout does.
	Timeout time.Duration
	Now     time.Time

	OpenSwitch rollout.Opener
	// CheckAccess reads the files of webhooks and sign-on, as the service does.
	CheckAccess func(*site.Site) error
	// KernelTrial is a command that calls TryKernel and prints its error. It is
	// run in a user namespace, if this process may make no network namespace.
	KernelTrial []string
}

// Status is how a check ended.
type Status string

// The statuses. A Warning and an Error are findings.
const (
	OK      Status = "ok"
	Note    Status = "note"
	Skipped Status = "skipped"
	Warning Status = "warning"
	Error   Status = "error"
)

// Check is one result. Its JSON names are what mudroom doctor --json prints.
type Check struct {
	Area    string `json:"area"`
	Status  Status `json:"status"`
	Subject string `json:"subject"`
	Message string `json:"message"`
	// Mend says what to do. Every finding has one.
	Mend string `json:"mend"`
}

// IsFinding reports whether the check found something to mend.
func (c Check) IsFinding() bool { return c.Status == Warning || c.Status == Error }

// Run makes all checks side by side, and returns them in a fixed order.
func Run(ctx context.Context, config Config) []Check {
	areas := []struct {
		name  string
		check func(context.Context, *sheet)
	}{
		{"site", checkSite}, {"secrets", checkSecrets}, {"trust", checkTrust}, {"resolvers", checkResolvers},
		{"privileges", checkPrivileges}, {"kernel", checkKernel}, {"store", checkStore}, {"dots", checkDOTS}, {"switches", checkSwitches},
	}
	results := make([][]Check, len(areas))
	var running sync.WaitGroup
	for i, area := range areas {
		running.Go(func() {
			s := &sheet{Config: &config, area: area.name}
			area.check(ctx, s)
			results[i] = s.checks
		})
	}
	running.Wait()
	return slices.Concat(results...)
}

// sheet gathers the checks of one area, for one goroutine.
type sheet struct {
	*Config
	area   string
	checks []Check
}

// checkEach checks up to limit items at once, and adds the results in the items' order.
func checkEach[T any](ctx context.Context, s *sheet, items []T, limit int, check func(context.Context, *sheet, T)) {
	sheets := make([]sheet, len(items))
	var checking errgroup.Group
	checking.SetLimit(limit)
	for i, item := range items {
		sheets[i] = sheet{Config: s.Config, area: s.area}
		checking.Go(func() error {
			check(ctx, &sheets[i], item)
			return nil
		})
	}
	_ = checking.Wait() // Failures are on the sheets.
	for _, one := range sheets {
		s.checks = append(s.checks, one.checks...)
	}
}

func (s *sheet) add(status Status, subject, message, mend string) {
	s.checks = append(s.checks, Check{Area: s.area, Status: status, Subject: subject, Message: message, Mend: mend})
}

func (s *sheet) ok(subject, format string, args ...any) {
	s.add(OK, subject, fmt.Sprintf(format, args...), "")
}

// soundSince reports whether no check since the first so many is a finding.
func (s *sheet) soundSince(count int) bool {
	return !slices.ContainsFunc(s.checks[count:], Check.IsFinding)
}

func (s *sheet) patience() time.Duration { return cmp.Or(s.Timeout, DefaultTimeout) }

// fail adds an error. Mudroom's errors give the way out after a semicolon, and mend is for those that do not.
func (s *sheet) fail(subject string, err error, mend string) {
	for _, line := range lines(err) {
		cause, wayOut := splitAdvice(line)
		s.add(Error, subject, cause, cmp.Or(wayOut, mend))
	}
}

// Unusable returns the checks of a site file that cannot be loaded.
func Unusable(path string, err error) []Check {
	s := &sheet{area: "site"}
	s.fail(path, err, "mend the file, or write a new one with mudroom init")
	return s.checks
}
