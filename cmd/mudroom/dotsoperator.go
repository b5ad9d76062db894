package main

import (
	"cmp"
	"errors"
	"net/url"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/client"
)

func newDOTSListCommand() *cobra.Command {
	var f serverFlags
	var waiting bool
	cmd := &cobra.Command{
		Use:   "list [mitigations|acls|blockers]",
		Short: "List what a running service has been asked to filter, or its blockers and providers",
		Example: `  mudroom dots list
  mudroom dots list --waiting
  mudroom dots list blockers`,
		ValidArgs: []string{"mitigations", "acls", "blockers"},
		Args: cobra.MatchAll(cobra.MaximumNArgs(1), cobra.OnlyValidArgs, func(_ *cobra.Command, args []string) error {
			if waiting && len(args) == 1 && args[0] != "mitigations" {
				return wrongCall("--waiting does not go with %s; only mitigations wait", args[0])
			}
			return nil
		}),
	}
	cmd.RunE = f.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
		var state wire.DOTS
		if err := c.Get(cmd.Context(), "/dots", nil, &state); err != nil {
			return err
		}
		if !state.Enabled {
			return errors.New("the service does not speak DOTS; the key dots in its site file turns that on")
		}
		switch strings.Join(args, "") {
		case "blockers":
			if !state.Leader {
				say(cmd.ErrOrStderr(), "warning: only the leader knows how these stand; mudroom nodes names it")
			}
			return f.print(cmd.OutOrStdout(), state, func(s *sheet) { s.blockers(state) })
		case "acls":
			return listCustomersACLs(cmd, &f, c)
		}
		return listMitigations(cmd, &f, c, waiting)
	})
	f.add(cmd)
	cmd.Flags().BoolVar(&waiting, "waiting", false, "only call-home requests that wait for approval")
	return cmd
}

func listMitigations(cmd *cobra.Command, f *serverFlags, c *client.Client, waiting bool) error {
	all := wire.Mitigations{Mitigations: []wire.Mitigation{}}
	query := url.Values{"limit": {strconv.Itoa(pageSize)}, "waiting": {strconv.FormatBool(waiting)}}
	err := client.Pages(cmd.Context(), c, "/dots/mitigations", query, func(page wire.Mitigations) *string {
		all.Mitigations = append(all.Mitigations, page.Mitigations...)
		return page.Next
	})
	if err != nil {
		return err
	}
	return f.print(cmd.OutOrStdout(), all, func(s *sheet) { s.mitigations(all.Mitigations...) })
}

func listCustomersACLs(cmd *cobra.Command, f *serverFlags, c *client.Client) error {
	all := wire.ACLs{ACLs: []wire.ACL{}}
	err := client.Pages(cmd.Context(), c, "/dots/acls", url.Values{"limit": {strconv.Itoa(pageSize)}}, func(page wire.ACLs) *string {
		all.ACLs = append(all.ACLs, page.ACLs...)
		return page.Next
	})
	if err != nil {
		return err
	}
	return f.print(cmd.OutOrStdout(), all, func(s *sheet) { s.customersACLs(all.ACLs) })
}

func newDOTSApproveCommand() *cobra.Command {
	return dotsDecisionCommand(&cobra.Command{
		Use:     "approve ID",
		Short:   "Let a provider's call-home request start",
		Example: `  mudroom dots approve qkbuli27ffaawhqvyxtw`,
	})
}

func newDOTSRejectCommand() *cobra.Command {
	return dotsDecisionCommand(&cobra.Command{
		Use:     "reject ID",
		Short:   "Refuse a provider's call-home request, whether it waits or has started",
		Example: `  mudroom dots reject qkbuli27ffaawhqvyxtw --reason "it is a backup"`,
	})
}

func newDOTSEndCommand() *cobra.Command {
	return dotsDecisionCommand(&cobra.Command{
		Use:     "end ID",
		Short:   "End a mitigation at once, or delete a customer's ACL",
		Example: `  mudroom dots end qkbuli27ffaawhqvyxtw --reason "it cuts off the library"`,
	})
}

// dotsDecisionCommand makes cmd post to the route of the same name.
func dotsDecisionCommand(cmd *cobra.Command) *cobra.Command {
	var f serverFlags
	var reason string
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) != 1 || args[0] == "" {
			return wrongCall("give one ID; mudroom dots list shows them")
		}
		return nil
	}
	cmd.RunE = f.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
		var outcome wire.DOTSOutcome
		// With no reason, this is also the body of an approval.
		if err := c.Post(cmd.Context(), "/dots/"+cmd.Name(), wire.DOTSRefusal{ID: args[0], Reason: reason}, &outcome); err != nil {
			return err
		}
		return f.print(cmd.OutOrStdout(), outcome, func(s *sheet) {
			if outcome.Mitigation == nil {
				s.line("%s is gone.", args[0])
			} else {
				s.mitigations(*outcome.Mitigation)
			}
		})
	})
	if f.add(cmd); cmd.Name() != "approve" {
		addReason(cmd, &reason)
	}
	return cmd
}

func (s *sheet) mitigations(all ...wire.Mitigation) {
	rows := [][]string{{"ID", "ASKED BY", "STATUS", "FROM", "TO", "BLOCKER", "DROPPED", "ENDS", "REASON"}}
	for _, m := range all {
		status, to, dropped := m.Status, trafficText(m.Targets, m.Protocols, m.Ports), ""
		if m.Waiting {
			status = "waiting"
		}
		if m.DroppedPackets != nil {
			dropped = strconv.FormatUint(*m.DroppedPackets, 10)
		}
		from := strings.TrimSpace(strings.Join(m.Hosts, ",") + " " + strings.Join(m.Things, ","))
		rows = append(rows, []string{m.ID, m.Party, status, from, to, m.Blocker, dropped, cmp.Or(timeText(m.End), "never"), m.Reason})
	}
	s.table(rows)
}

func (s *sheet) customersACLs(all []wire.ACL) {
	rows := [][]string{{"ID", "CUSTOMER", "NAME", "ACTIVATION", "STATUS", "ENTRIES", "BLOCKER", "ENDS", "REASON"}}
	for _, a := range all {
		rows = append(rows, []string{a.ID, a.Party, a.Name, a.Activation, a.Status, strconv.Itoa(len(a.Entries)), a.Blocker, timeText(a.End), a.Reason})
	}
	s.table(rows)
}

func (s *sheet) blockers(state wire.DOTS) {
	rows := [][]string{{"NAME", "TYPE", "STATE", "LOAD", "ERROR"}}
	for _, b := range state.Blockers {
		load := ""
		if state.Leader {
			load = strconv.Itoa(b.Load) + "/" + strconv.Itoa(b.Capacity)
		}
		rows = append(rows, []string{b.Name, b.Type, b.State, load, b.Error})
	}
	for _, p := range state.Providers {
		rows = append(rows, []string{p.Name, "provider", p.State, "", p.Error})
	}
	s.table(rows)
}
