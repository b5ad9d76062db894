package cli

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/push"
)

// Terminal runs privileged commands, and returns an answer for each. A refusal
// is a *push.Rejection.
type Terminal interface {
	RunAll(ctx context.Context, commands ...string) ([]string, error)
	Close() error
}

type session struct {
	system   *system
	terminal Terminal
	patience time.Duration

	// The last plan, and how it is carried out.
	plan  *push.Plan
	goal  *goal
	steps []step
	// abort discards the configuration session, if there is one.
	abort string
}

const (
	showRunning = "show running-config"
	showStartup = "show startup-config"
)

func (s *session) Close() error { return s.terminal.Close() }

func (s *session) Plan(ctx context.Context, desired push.Desired) (*push.Plan, error) {
	s.plan = nil
	held, err := s.read(ctx, "")
	if err != nil {
		return nil, err
	}
	if _, err := s.askHardware(ctx, "", held); err != nil {
		return nil, err
	}
	if s.goal, err = newGoal(held, desired); err != nil {
		return nil, err
	}
	if err := s.write(ctx); err != nil {
		return nil, err
	}
	plan := &push.Plan{Changes: s.goal.changes(), Unbound: s.goal.unbound, Held: len(held.lists)}
	for _, step := range s.steps {
		plan.Lines = append(plan.Lines, step.commands...)
	}
	saved := false
	if len(plan.Lines) == 0 {
		if saved, err = s.isSaved(ctx, held); err != nil {
			return nil, err
		}
	}
	if !saved {
		plan.Lines = append(plan.Lines, s.system.save)
	}
	s.plan = plan
	return plan, nil
}

// write turns the goal into steps.
func (s *session) write(ctx context.Context) error {
	if s.steps = nil; s.system.hasSessions {
		return s.writeTransaction(ctx, newScript(s.goal).transaction())
	}
	if steps := newScript(s.goal).swap(); len(steps) > 0 {
		s.steps = slices.Concat([]step{{commands: []string{"configure terminal"}}}, steps, []step{{commands: []string{"end"}}})
	}
	return nil
}

func (s *session) writeTransaction(ctx context.Context, edits []string) error {
	if len(edits) == 0 {
		return nil
	}
	name, opening, err := newSession(ctx, s.terminal, "mudroom-")
	if err != nil {
		return err
	}
	s.abort = "no configure session " + name
	s.steps = []step{{commands: slices.Concat(opening, edits, []string{"commit"})}}
	return nil
}

// newSession returns the commands that open a configuration session whose name is
// the prefix and a number that is not in use. They drop those of that form that
// broken runs left, since EOS allows few.
func newSession(ctx context.Context, terminal Terminal, prefix string) (name string, commands []string, err error) {
	taken, commands, err := listSessions(ctx, terminal, prefix)
	if err != nil {
		return "", nil, err
	}
	name = prefix + "1"
	for n := 2; slices.Contains(taken, name); n++ {
		name = fmt.Sprint(prefix, n)
	}
	return name, append(commands, "configure session "+name), nil
}

// listSessions returns the configuration sessions whose name is the prefix and a
// number, and the commands that drop those of them that are pending.
func listSessions(ctx context.Context, terminal Terminal, prefix string) (names, drops []string, err error) {
	answers, err := terminal.RunAll(ctx, "show configuration sessions")
	if err != nil {
		return nil, nil, err
	}
	row := regexp.MustCompile(`(?m)^[\s*]*(` + prefix + `\d+)\s+(\S+)`)
	for _, match := range row.FindAllStringSubmatch(answers[0], -1) {
		if names = append(names, match[1]); match[2] == "pending" {
			drops = append(drops, "no configure session "+match[1])
		}
	}
	return names, drops, nil
}

func (s *session) Apply(ctx context.Context, plan *push.Plan) error {
	if plan == nil || plan != s.plan {
		return errors.New("only the last plan of a login can be applied, and only once")
	}
	if s.plan = nil; len(plan.Lines) == 0 {
		return nil
	}
	for _, step := range s.steps {
		if err := s.take(ctx, step); err != nil {
			return err
		}
	}
	if err := s.dismissGuests(ctx); err != nil {
		return err
	}
	now, err := s.read(ctx, "")
	if err != nil {
		return err
	}
	if err := s.goal.shortfall(now); err != nil {
		return err
	}
	if _, err := s.terminal.RunAll(ctx, s.system.save); err != nil {
		return err
	}
	saved, err := s.isSaved(ctx, now)
	if err == nil && !saved {
		return fmt.Errorf("after %q, the startup configuration still lacks the change", s.system.save)
	}
	return err
}

func (s *session) take(ctx context.Context, step step) error {
	if _, err := s.terminal.RunAll(ctx, step.commands...); err != nil {
		if _, refused := errors.AsType[*push.Rejection](err); refused && s.abort != "" {
			// If this fails too, the next run drops the session.
			_, _ = s.terminal.RunAll(ctx, s.abort)
		}
		return err
	}
	if len(step.built) == 0 && step.bound == nil && step.renumbered == nil {
		return nil
	}
	// A switch can drop a command in silence, and the next step relies on this one.
	const inConfiguration = "do "
	now, err := s.read(ctx, inConfiguration)
	if err != nil {
		return err
	}
	if l := step.renumbered; l != nil && (now.lists[l.object] == nil || !slices.Equal(now.lists[l.object].numberedEntries(), l.numberedEntries())) {
		return fmt.Errorf("read back, the ACL %s lacks the sequence numbers that were asked for", l.name)
	}
	for _, l := range step.built {
		if err := now.holds(l); err != nil {
			return err
		}
	}
	if step.bound == nil {
		return nil
	}
	faults, err := s.askHardware(ctx, inConfiguration, now)
	if err != nil {
		return err
	}
	for _, at := range sortedSlots(step.bound) {
		if b := step.bound[at]; faults[b.name] != "" && slices.Contains(step.placed, at) {
			return &push.Rejection{Command: b.command, Answer: faults[b.name]}
		}
	}
	return now.binds(step.bound)
}

func (s *session) read(ctx context.Context, mode string) (*config, error) {
	answers, err := s.terminal.RunAll(ctx, mode+showRunning)
	if err != nil {
		return nil, err
	}
	return s.system.parseRunning(isOurs, answers[0])
}

func (s *system) parseRunning(owns func(string) bool, text string) (*config, error) {
	c := s.parseFor(owns, text)
	if len(c.interfaces) == 0 {
		return nil, fmt.Errorf("%q shows no interface; the account must be allowed to see the whole configuration", showRunning)
	}
	return c, nil
}

var neverSaved = regexp.MustCompile(`(?i)not present|no startup|no such file`)

func (s *session) isSaved(ctx context.Context, running *config) (bool, error) {
	answers, err := s.terminal.RunAll(ctx, showStartup)
	if refusal, ok := errors.AsType[*push.Rejection](err); ok && neverSaved.MatchString(refusal.Answer) {
		answers, err = []string{""}, nil
	}
	if err != nil {
		return false, err
	}
	return s.system.parse(answers[0]).sameAs(running), nil
}
