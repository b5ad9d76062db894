package faults

import (
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/campus"
)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// play is an oracle with a camera and a lamp, whose nodes a and b answer as a case tells them to.
type play struct {
	*oracle
	t            *testing.T
	camera, lamp *thing
}

func (p play) write(r *register, value string, result outcome) {
	p.begin(r, "a", value)
	p.end(r, result)
}

func (p play) passed(permits ...string) []probe {
	passed, err := passingRules(p.probes, strings.Join(append(permits, "deny in ip from any to any", "deny out ip from any to any"), "\x00"))
	check(p.t, err)
	return passed
}

func (p play) answer(node string, t *thing, permits ...string) {
	p.judge(p.ask(node, t), p.passed(permits...))
}

func TestOracleCanFail(t *testing.T) {
	c, err := campus.Start(t.Context(), campus.Config{Dir: t.TempDir(), Things: 95, Plain: true, StandIns: -1})
	check(t, err)
	defer c.Close()
	const (
		video   = "permit in 6 from any 554 to 10.1.2.0/29 established"
		control = "permit in 17 from any 5684 to 10.1.1.5/32"
		loaned  = "permit in 6 from any to 198.51.100.1/32 23"
		wider   = "wider than allowed"
	)
	joinLamps := func(p play) (scenes string) {
		p.write(p.camera.url, p.lamp.URL, made)
		return "permit in 17 from any to " + p.camera.Address.String() + "/32 5683"
	}
	for name, each := range map[string]struct {
		want string
		act  func(play)
	}{
		"its own rule": {"", func(p play) { p.answer("a", p.camera, video) }},
		"another node lags": {"", func(p play) {
			p.write(p.camera.quarantine, quarantined, made)
			p.answer("b", p.camera, video)
		}},
		"a doubtful write may go either way": {"", func(p play) {
			p.write(p.camera.url, p.lamp.URL, doubtful)
			p.answer("a", p.camera, video)
			p.answer("b", p.camera, control)
			p.stored(p.camera.url, "a", p.lamp.URL)
		}},
		"a member of the class": {"", func(p play) { p.answer("a", p.lamp, joinLamps(p)) }},
		"a site rule": {"", func(p play) {
			p.write(p.loans[strangers()[0]], p.lamp.URL, made)
			p.answer("a", p.lamp, loaned)
		}},

		"a site rule that has ended": {wider, func(p play) {
			p.write(p.loans[strangers()[0]], p.lamp.URL, made)
			p.write(p.loans[strangers()[0]], gone, made)
			p.answer("a", p.lamp, loaned)
		}},
		"another model's rule": {wider, func(p play) { p.answer("a", p.camera, video, control) }},
		"one port more":        {wider, func(p play) { p.answer("a", p.lamp, "permit in 17 from any 5684-5685 to 10.1.1.5/32") }},
		"one host more":        {wider, func(p play) { p.answer("a", p.lamp, "permit in 17 from any 5684 to 10.1.1.4/31") }},
		"the other opener":     {wider, func(p play) { p.answer("a", p.camera, "permit out 6 from 10.1.2.0/29 554 to any established") }},
		"no rules at all": {wider, func(p play) {
			passed, err := passingRules(p.probes, "")
			check(t, err)
			p.judge(p.ask("a", p.lamp), passed)
		}},
		"two models at once": {wider, func(p play) {
			p.write(p.camera.url, p.lamp.URL, made)
			p.answer("b", p.camera, video, control)
		}},
		"a node forgets its own quarantine": {wider, func(p play) {
			p.write(p.camera.quarantine, quarantined, made)
			p.answer("a", p.camera, video)
		}},
		"a node that has caught up lags": {wider, func(p play) {
			p.write(p.camera.quarantine, quarantined, made)
			p.level("b", time.Now())
			p.answer("b", p.camera, video)
		}},
		"a switch goes back": {wider, func(p play) {
			p.write(p.camera.quarantine, quarantined, made)
			p.answer("sw1", p.camera)
			p.answer("sw1", p.camera, video)
		}},
		"a removed thing": {wider, func(p play) {
			p.write(p.camera.url, gone, made)
			p.answer("a", p.camera, video)
		}},
		"a member in quarantine": {wider, func(p play) {
			scenes := joinLamps(p)
			p.write(p.camera.quarantine, quarantined, made)
			p.answer("a", p.lamp, scenes)
		}},
		"a refused write is enforced": {"not made", func(p play) {
			p.begin(p.camera.url, "a", p.lamp.URL)
			p.answer("a", p.camera, control)
			p.end(p.camera.url, refused)
		}},
		"an outage": {"for no reason", func(p play) { p.answer("a", p.camera) }},
		"a lost quarantine": {"is lost", func(p play) {
			p.write(p.camera.quarantine, quarantined, made)
			p.stored(p.camera.quarantine, "b", free)
		}},
		"the nodes disagree on a doubtful write": {"is lost", func(p play) {
			p.write(p.camera.quarantine, quarantined, doubtful)
			p.stored(p.camera.quarantine, "a", quarantined)
			p.stored(p.camera.quarantine, "b", free)
		}},
		"too little in the end": {"passing is false", func(p play) {
			p.breach("%s", p.difference(p.camera, p.passed(video), acl.FromThing))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			p := play{t: t}
			for _, one := range c.Things {
				if strings.HasSuffix(one.Name, "-camera") {
					p.camera = newThing(one)
				} else if strings.HasSuffix(one.Name, "-lamp") {
					p.lamp = newThing(one)
				}
			}
			p.oracle = newOracle(c, []*thing{p.camera, p.lamp})
			each.act(p)
			if got := strings.Join(p.verdict(), "\n"); !strings.Contains(got, each.want) || (got == "") != (each.want == "") {
				t.Errorf("the oracle says %q, want %q", got, each.want)
			}
		})
	}
}
