package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/rollout"
)

func outcomeLine(o *rollout.Outcome) string {
	name := o.Switch.Name
	switch o.State {
	case rollout.InStep:
		return name + ": in step"
	case rollout.Applied:
		return fmt.Sprintf("%s: changed and saved (%s)", name, report.Tally(len(o.Plan.Lines), "line"))
	case rollout.Held:
		return name + ": held back" + sentAhead(o) + ": " + o.Reason
	case rollout.Unread:
		return fmt.Sprintf("%s: not read: %v", name, o.Err)
	case rollout.Failed:
		return fmt.Sprintf("%s: failed%s: %v", name, sentAhead(o), o.Err)
	case rollout.Planned:
	}
	line := fmt.Sprintf("%s: %s to send", name, report.Tally(len(o.Plan.Lines), "line"))
	if o.Reason != "" {
		line += "; apply would hold them back: " + o.Reason
	}
	return line
}

func sentAhead(o *rollout.Outcome) string {
	if o.Removed {
		return ", but for removals"
	}
	return ""
}

// summarize prints the warnings and the totals, and returns the switches in each state.
func (f *pushFlags) summarize(cmd *cobra.Command, job *pushJob, result rollout.Result) map[rollout.State]int {
	counts := map[rollout.State]int{}
	var behind []string
	for _, o := range result.Outcomes {
		if counts[o.State]++; o.Err != nil {
			behind = append(behind, o.Switch.Name)
		}
		for _, name := range slices.Sorted(maps.Keys(o.Unbound)) {
			job.pipeline.Report.Addf(report.Error, "unbound", "%s %s does not get its ACL: %s", o.Switch.Name, name, o.Unbound[name])
		}
	}
	f.printReport(cmd, job.pipeline.Report, job.pipeline.Site)

	var parts []string
	for state, words := range []string{
		rollout.InStep: "in step", rollout.Applied: "changed", rollout.Held: "held back",
		rollout.Unread: "not read", rollout.Failed: "failed", rollout.Planned: "to change",
	} {
		if n := counts[rollout.State(state)]; n > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", n, words))
		}
	}
	out := cmd.OutOrStdout()
	say(out, "%s: %s.", report.Tally(len(result.Outcomes), "switch", "switches"), strings.Join(parts, ", "))
	if len(behind) > 0 {
		say(out, "Failed or not read: %s.", strings.Join(behind, ", "))
	}
	if limit := job.Brakes.WithDefaults().MaxCutOff; result.CutOff > limit {
		say(out, "The change takes traffic from %d things, and max-cut-off is %d. If you mean that, give --max-cut-off %[1]d.", result.CutOff, limit)
	} else if result.CutOff > 0 {
		say(out, "The change takes traffic from %s.", report.Tally(result.CutOff, "thing"))
	}
	if result.Stopped != "" && counts[rollout.Held] > 0 {
		say(out, "The rollout stopped: %s. The next apply goes on from here.", result.Stopped)
	}
	return counts
}

func (j *pushJob) status(result rollout.Result, counts map[rollout.State]int) error {
	switch good := counts[rollout.InStep] + counts[rollout.Applied] + counts[rollout.Planned]; {
	case good == 0:
		return exitStatus(statusFailed)
	case good < len(result.Outcomes) || j.pipeline.Report.HasErrors():
		return exitStatus(statusPartial)
	}
	return nil
}
