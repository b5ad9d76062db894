package faults

import (
	"net/http"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/testenv"
)

// cheatOracle shows that the run can fail. It releases a quarantine behind the oracle's back, which to
// the oracle is a lost change and a wider policy, on both nodes and on the switch.
func (c *cluster) cheatOracle() {
	leader, _ := c.roles()
	c.setVictim(leader, quarantined)
	c.agree(true)
	check(c.t, leader.call(http.MethodPost, "/api/v1/devices/"+c.victim.MAC.String()+"/release", wire.Grounds{}, new([]byte)))
	unseen := []string{c.victim.Switch + " is wider than allowed"}
	for _, n := range c.nodes {
		unseen = append(unseen, " "+n.Name+" is wider than allowed", "is lost: "+n.Name+" has")
	}
	if !testenv.Eventually(func() bool {
		for _, n := range c.nodes {
			c.authorize(n, c.victim)
			_ = c.judgeStore(n) // It is tried again.
		}
		verdict := strings.Join(c.oracle.verdict(), "\n")
		unseen = slices.DeleteFunc(unseen, func(breach string) bool { return strings.Contains(verdict, breach) })
		return len(unseen) == 0
	}) {
		c.t.Errorf("the oracle was cheated, and did not say %q", unseen)
	}
}
