package main

import (
	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/inert"
	"github.com/mudroom/mudroom/internal/rollout"
)

func newPlanCommand() *cobra.Command {
	var f pushFlags
	var brief, check bool
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Show the changes that would bring the site's switches in step",
		Long: `Plan logs in to each switch that has an address in the site file, and shows what
apply would change there: first in plain words, then the lines that it would send.
It changes nothing.

Exit status: 0 done, 1 failed (or, with --check, out of step), 2 wrong call,
3 done in part.`,
		Example: `  mudroom plan --site site.yaml
  mudroom plan --site site.yaml --switch lib-1 --brief`,
		Args: onlyFlags,
		RunE: func(cmd *cobra.Command, _ []string) error {
			job, err := f.prepare(cmd)
			if err != nil {
				return err
			}
			job.DryRun, job.Now = true, f.now
			result := rollout.Run(cmd.Context(), job.Request)
			for i := range result.Outcomes {
				f.printPlan(cmd, &result.Outcomes[i], brief)
			}
			counts := f.summarize(cmd, job, result)
			if check && counts[rollout.Planned] > 0 {
				return exitStatus(statusFailed)
			}
			return job.status(result, counts)
		},
	}
	f.add(cmd)
	cmd.Flags().BoolVar(&brief, "brief", false, "leave out the lines, and only say what they change")
	cmd.Flags().BoolVar(&check, "check", false, "exit 1 if any switch is out of step")
	return cmd
}

func (f *pushFlags) printPlan(cmd *cobra.Command, o *rollout.Outcome, brief bool) {
	out := cmd.OutOrStdout()
	if o.State == rollout.Unread {
		say(cmd.ErrOrStderr(), "%s", outcomeLine(o))
		return
	}
	if say(out, "%s", outcomeLine(o)); o.State == rollout.InStep {
		return
	}
	most := 6
	if f.verbose {
		most = 1000
	}
	for _, line := range o.Words(most) {
		say(out, "  %s", inert.Line(line))
	}
	if !brief {
		say(out, "")
		for _, line := range o.Plan.Lines {
			say(out, "    %s", line)
		}
	}
	say(out, "")
}
