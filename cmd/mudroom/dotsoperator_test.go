package main

import (
	"testing"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/api/apitest"
	"github.com/mudroom/mudroom/internal/testattack"
)

func TestDOTSOperatorCommands(t *testing.T) {
	ask(t, apitest.Start(t, api.Config{}), "dots list", 1, "does not speak DOTS")

	r := apitest.New(t)
	r.WriteSite(testattack.SiteKeys(t, r.Dir))
	r.Adjust = testattack.Isolate
	r.Open()
	r.Serve(api.Config{})
	r.AddLamp()
	customers, list := testattack.Protect(t, r.Service, 1, "10.20.1.0/24"), testattack.Filter(t, r.Service)
	providers := testattack.Silence(t, r.Service, 1, "10.20.4.11/32")
	r.Await("/api/v1/dots", `"state":"failed"`)

	ask(t, r, "dots list", 0, customers+` +soc [^\n]* 10.20.1.0/24 udp port 53 `)
	ask(t, r, "dots list --waiting", 0, `^ID [^\n]*\n`+providers+` +isp +waiting +10.20.4.11/32 `+apitest.LampMAC+` +203.0.113.9/32 [^\n]*\n$`)
	ask(t, r, "dots list acls", 0, list+` +soc +<img src=x>.* immediate `)
	ask(t, r, "dots list blockers", 0, `edge +flowspec +failed .*`+testattack.Unreachable+`.*isp +provider +disconnected`)
	ask(t, r, "dots list acls --waiting", 2, "only mitigations wait")
	ask(t, r, "dots end", 2, "give one ID")
	ask(t, r, "dots end none", 1, "may have ended")
	ask(t, r, "dots approve "+customers, 1, "a customer's")
	ask(t, r.AddUser("gus", "guest"), "dots approve "+providers, 1, "gus may not")
	ask(t, r, "dots approve --json "+providers, 0, `"waiting": false`)
	ask(t, r, "dots reject --reason backup "+providers, 0, "withdrawn .*rejected by an operator: backup")
	ask(t, r, "dots end "+customers, 0, "withdrawn by an operator")
	ask(t, r, "dots end "+list, 0, list+" is gone")
	ask(t, r, "dots list acls --json", 0, `"acls": \[\]`)
}
