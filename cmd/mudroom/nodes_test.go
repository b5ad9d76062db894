package main

import (
	"testing"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/api/apitest"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store/storetest"
)

func TestNodesCommand(t *testing.T) {
	ask(t, apitest.Start(t, api.Config{}), "nodes", 0, `^NODE [^\n]*\n\S+ \* +leader +same [^\n]*\n$`)

	database := storetest.Postgres(t).Database
	start := func(name, siteKeys string) *apitest.Rig {
		r := apitest.New(t)
		r.WriteSite(siteKeys)
		r.Adjust = func(c *service.Config) { c.Node, c.Version, c.Database = name, "v9", database }
		r.Open()
		r.Serve(api.Config{})
		r.Await("/api/v1/nodes", `"leader":true`)
		return r
	}
	north, south := start("north", ""), start("south", "mode: monitor")
	north.Await("/api/v1/nodes", "south")
	ask(t, north, "nodes", 0, `north \* +leader +same +v9 .*south +follower +differs +v9 `)
	ask(t, south, "nodes --json", 0, `"name": "north".*"leader": true.*"database_up": true`)
}
