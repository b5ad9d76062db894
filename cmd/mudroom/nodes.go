package main

import (
	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/client"
)

func newNodesCommand() *cobra.Command {
	var f serverFlags
	cmd := &cobra.Command{
		Use:   "nodes",
		Short: "List the services that share a running service's database",
		Long: `Nodes shows which node leads, which have gone silent, and whether each has the
same site files as the node that answers, which is marked with a star.`,
		Example: `  mudroom nodes`,
		Args:    cobra.NoArgs,
	}
	cmd.RunE = f.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
		var all wire.Nodes
		if err := c.Get(cmd.Context(), "/nodes", nil, &all); err != nil {
			return err
		}
		if !all.DatabaseUp {
			cmd.PrintErrln("warning: the node that answered cannot reach the database, so this is what it last knew")
		}
		return f.print(cmd.OutOrStdout(), all, func(s *sheet) { s.nodes(all.Nodes) })
	})
	f.add(cmd)
	return cmd
}

func (s *sheet) nodes(nodes []wire.Node) {
	rows := [][]string{{"NODE", "STATE", "SITE", "VERSION", "LAST SEEN"}}
	for _, n := range nodes {
		name, state, site := n.Name, "follower", "same"
		if n.Self {
			name += " *"
		}
		if n.Leader {
			state = "leader"
		} else if !n.Up {
			state = "silent"
		}
		if !n.SameSite {
			site = "differs"
		}
		rows = append(rows, []string{name, state, site, n.Version, timeText(n.LastSeen)})
	}
	s.table(rows)
}
