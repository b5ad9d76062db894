package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/doctor"
	"github.com/mudroom/mudroom/internal/inert"
	"github.com/mudroom/mudroom/internal/push/drivers"
	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/statedir"
)

type doctorFlags struct {
	siteFlags
	storeFlags
	timeout         time.Duration
	json, tryKernel bool
}

func newDoctorCommand() *cobra.Command {
	var f doctorFlags
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the set-up, and say how to mend it",
		Long: `Doctor checks the site file and the files that it names, trust anchors, resolvers,
privileges, the kernel, the store and each switch. It changes nothing, and may run
beside the service. Give it the service's flags, and run it as the service's user.

Exit status: 0 nothing found, 3 findings, 1 the site file is unusable.`,
		Example: `  mudroom doctor --site site.yaml
  mudroom doctor --site site.yaml --offline --json`,
		Args: onlyFlags,
		RunE: f.run,
	}
	f.addSiteFlags(cmd)
	f.addStoreFlags(cmd)
	flags := cmd.Flags()
	flags.DurationVar(&f.timeout, "timeout", 0, "wait this `TIME` for each answer (default a switch's own timeout, else 10s)")
	flags.BoolVar(&f.json, "json", false, "print the checks as one JSON object")
	flags.BoolVar(&f.tryKernel, "try-kernel", false, "only try the kernel, in a throw-away namespace")
	cmd.Flag("offline").Usage = "dial nothing: no resolver, switch or database server"
	cmd.Flag("try-kernel").Hidden = true
	return cmd
}

func (f *doctorFlags) run(cmd *cobra.Command, _ []string) (err error) {
	if f.tryKernel {
		return doctor.TryKernel(cmd.Context())
	}
	place, err := f.place(cmd)
	if err != nil {
		return err
	}
	if f.given("timeout") && (f.timeout <= 0 || f.timeout > time.Hour) {
		return wrongCall("--timeout takes a time above 0s and up to 1h, such as 30s")
	}
	config := doctor.Config{
		StateDir: place.Dir, Database: place.Database,
		Offline: f.offline, Timeout: f.timeout, Now: f.now(), OpenSwitch: drivers.Open, CheckAccess: api.CheckSite,
	}
	if config.Site, err = f.load(); err != nil {
		if _, wrong := errors.AsType[usageError](err); f.json && !wrong {
			return errors.Join(err, printChecksAsJSON(cmd.OutOrStdout(), doctor.Unusable(f.path, err)))
		}
		return err
	}
	if config.StateDir == "" {
		if config.StateDir, err = statedir.Default(); err != nil {
			return err
		}
	}
	if self, err := os.Executable(); err == nil {
		config.KernelTrial = []string{self, "doctor", "--try-kernel"}
	}
	checks, write := doctor.Run(cmd.Context(), config), printChecks
	if f.json {
		write = printChecksAsJSON
	}
	if err := write(cmd.OutOrStdout(), checks); err != nil || !slices.ContainsFunc(checks, doctor.Check.IsFinding) {
		return err
	}
	return exitStatus(statusPartial)
}

func printChecksAsJSON(w io.Writer, checks []doctor.Check) error {
	return printJSON(w, struct {
		OK     bool           `json:"ok"`
		Checks []doctor.Check `json:"checks"`
	}{!slices.ContainsFunc(checks, doctor.Check.IsFinding), checks}, "  ")
}

func printChecks(w io.Writer, checks []doctor.Check) error {
	var text strings.Builder
	counts := map[doctor.Status]int{}
	for i, c := range checks {
		if counts[c.Status]++; i == 0 || checks[i-1].Area != c.Area {
			fmt.Fprintln(&text, c.Area)
		}
		fmt.Fprintf(&text, "  %-8s %s\n", c.Status, inert.Line(c.Subject+": "+c.Message))
		if c.Mend != "" {
			fmt.Fprintf(&text, "  %8s -> %s\n", "", inert.Line(c.Mend))
		}
	}
	if counts[doctor.Error]+counts[doctor.Warning] == 0 {
		text.WriteString("Nothing to mend.\n")
	} else {
		fmt.Fprintf(&text, "%s and %s.\n", report.Count(counts[doctor.Error], "error"), report.Count(counts[doctor.Warning], "warning"))
	}
	_, err := io.WriteString(w, text.String())
	return err
}
