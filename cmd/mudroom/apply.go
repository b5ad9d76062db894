package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/rollout"
)

func newApplyCommand() *cobra.Command {
	var f pushFlags
	cmd := &cobra.Command{
		Use:   "apply",
		Short: "Bring the site's switches in step, once",
		Long: `Apply makes the changes that plan shows, reads them back, and saves them. Canaries
go first, and it stops at the first failures. However it ends, each interface has
its old ACL or its new one, and the next run finishes the job.

An interrupt lets the changes in progress end; a second one ends apply at once.

Exit status: 0 every switch is in step, 1 none is, 2 wrong call, 3 done in part.`,
		Example: `  mudroom apply --site site.yaml
  mudroom apply --site site.yaml --switch lib-1 --now
  mudroom apply --site site.yaml --max-cut-off 5000`,
		Args: onlyFlags,
		RunE: func(cmd *cobra.Command, _ []string) error {
			job, err := f.prepare(cmd)
			if err != nil {
				return err
			}
			interrupted, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			context.AfterFunc(interrupted, stop)

			done := 0
			job.Interrupt, job.Progress = interrupted.Done(), func(o rollout.Outcome) {
				if done++; o.State != rollout.InStep || f.verbose {
					say(cmd.ErrOrStderr(), "[%d/%d] %s", done, len(job.Switches), outcomeLine(&o))
				}
			}
			result := rollout.Run(cmd.Context(), job.Request)
			job.remember(result)
			return job.status(result, f.summarize(cmd, job, result))
		},
	}
	f.add(cmd)
	return cmd
}
