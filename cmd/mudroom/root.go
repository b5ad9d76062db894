package main

import "github.com/spf13/cobra"

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "mudroom",
		Short: "Turn the MUD URLs that things announce into switch ACLs",
		Long: `Mudroom is a MUD manager (RFC 8520). It finds the URLs that things announce,
fetches and verifies their makers' files, fills in the site's facts, and prints
or enforces the ACLs that confine each thing.

Exit status: 0 done, 1 refused or failed, 2 wrong call, 3 done in part.`,
		Example: `  mudroom discover capture.pcap > devices.csv
  mudroom compile --site site.yaml --format ios
  mudroom explain --site site.yaml tcp 10.20.4.11 10.20.1.5:8443
  mudroom check lamp.json
  mudroom serve --demo`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	addGroup(root, "Set up:", newInitCommand(), newDoctorCommand())
	addGroup(root, "Find things, and judge their files:",
		newDiscoverCommand(), newCheckCommand(), newVerifyCommand(), newSignCommand(),
		newDiffCommand(), newLearnCommand(), newAuditCommand(),
	)
	addGroup(root, "Make ACLs, and put them on switches:",
		newCompileCommand(), newExplainCommand(), newPlanCommand(), newApplyCommand(),
	)
	addGroup(root, "Run the service:",
		newServeCommand(), newHookCommand(), newBackupCommand(), newRestoreCommand(),
	)
	addGroup(root, "Ask a running service:",
		newDevicesCommand(), newShowCommand(), newEventsCommand(), newApproveCommand(),
		newRejectCommand(), newRollbackCommand(), newQuarantineCommand(), newReleaseCommand(),
		newSwitchesCommand(), newRolloutCommand(), newControllersCommand(), newSiteRulesCommand(),
		newAccessCommand(), newNodesCommand(),
	)
	addGroup(root, "Stop an attack:", newDOTSCommand())
	root.AddCommand(newManCommand())
	return root
}

// addGroup adds commands that the help lists under one title.
func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
	}
	root.AddCommand(commands...)
}
