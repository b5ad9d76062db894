package main

import "github.com/spf13/cobra"

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "mudroom",
		Short: "Turn the MUD URLs that things announce into switch ACLs",
		Long: `Mudroom is a MUD manager (RFC 8520). It finds the URLs that things announce,
fetches and verifies their makers' files, fills in the site's facts, and prints
the ACLs that confine each thing.

Exit status: 0 done, 1 refused or failed, 2 wrong call, 3 done in part.`,
		Example: `  mudroom discover capture.pcap > devices.csv
  mudroom compile --site site.yaml --format ios
  mudroom explain --site site.yaml tcp 10.20.4.11 10.20.1.5:8443
  mudroom check lamp.json`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(
		newCompileCommand(),
		newPlanCommand(),
		newApplyCommand(),
		newAuditCommand(),
		newExplainCommand(),
		newDiffCommand(),
		newCheckCommand(),
		newDiscoverCommand(),
		newLearnCommand(),
		newServeCommand(),
		newHookCommand(),
		newSignCommand(),
		newDevicesCommand(),
		newShowCommand(),
		newApproveCommand(),
		newRejectCommand(),
		newRollbackCommand(),
		newQuarantineCommand(),
		newReleaseCommand(),
		newSwitchesCommand(),
		newNodesCommand(),
		newBackupCommand(),
		newRestoreCommand(),
		newRolloutCommand(),
		newEventsCommand(),
		newControllersCommand(),
		newSiteRulesCommand(),
		newAccessCommand(),
		newVerifyCommand(),
		newManCommand(),
	)
	return root
}
