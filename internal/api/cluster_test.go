package api_test

import (
	"strconv"
	"testing"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/api/apitest"
	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

// node is a service with its own files and its own link to the database.
type node struct {
	*apitest.Rig
	link *storetest.Link
}

// startNodes returns a leader and a follower, with one admin.token.
func startNodes(t *testing.T, siteKeys string) (a, b *node) {
	t.Parallel()
	database := storetest.Postgres(t)
	a = startNode(t, "a", database, siteKeys)
	a.awaitLead(t)
	return a, startNode(t, "b", database, siteKeys)
}

func startNode(t *testing.T, name string, database store.Config, siteKeys string) *node {
	n := &node{Rig: apitest.New(t), link: storetest.NewLink(t, database)}
	n.WriteSite(siteKeys)
	n.Write("hook.secret", "correct-horse-battery")
	n.Write("state/"+wire.TokenFile, "THE-TOKEN-OF-ALL-NODES")
	n.Adjust = func(c *service.Config) { c.Node, c.Version, c.Database = name, "test", n.link.Config.Database }
	n.Open()
	n.Serve(api.Config{})
	return n
}

func (n *node) awaitLead(t *testing.T) { testenv.Await(t, "the lead", n.Service.Store().Leading) }

// awaitContact waits until the node has noticed that the database is there, or is not.
func (n *node) awaitContact(t *testing.T, up bool) {
	testenv.Await(t, "the database to be up: "+strconv.FormatBool(up), func() bool { return (n.Service.CatchUp(t.Context()) == nil) == up })
}

func (n *node) stop(t *testing.T) {
	n.Stop()
	if err := n.Service.Close(); err != nil {
		t.Fatal(err)
	}
}
