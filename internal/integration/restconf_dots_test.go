package integration

import (
	"os/exec"
	"testing"

	"github.com/mudroom/mudroom/internal/api/apitest"
	"github.com/mudroom/mudroom/internal/testattack"
	"github.com/mudroom/mudroom/internal/testenv"
)

func TestAnOperatorOverseesDOTSByRestconf(t *testing.T) {
	t.Parallel()
	program, modules := testenv.Program(t, "yanglint"), testenv.Corpus(t, "nacm")
	rig := apitest.New(t)
	rig.WriteSite(testattack.SiteKeys(t, rig.Dir))
	rig.Adjust = testattack.Isolate
	rig.Open()
	r := newRestconfRig(t, rig, "nia")
	r.AddLamp()
	customers, list := testattack.Protect(t, r.Service, 1, "10.20.1.0/24"), testattack.Filter(t, r.Service)
	providers := testattack.Silence(t, r.Service, 1, "10.20.4.11/32")

	module := r.Write("mudroom.yang", r.want("recovery", "GET /restconf/yang/mudroom.yang", 200))
	for _, answer := range []string{
		r.want("recovery", "GET mudroom:dots", 200, customers, list, providers, `"flowspec"`, `"disconnected"`),
		r.want("recovery", "GET mudroom:devices", 200, `"block"`, providers, `"waiting":true`),
	} {
		out, err := exec.CommandContext(t.Context(), program, "-p", modules, "-t", "get", module, r.Write("answer.json", answer)).CombinedOutput()
		if err != nil || len(out) > 0 {
			t.Errorf("yanglint: %v: %s\n%s", err, out, answer)
		}
	}
	decide := func(user, verb, id string, status int) {
		t.Helper()
		r.want(user, "POST /restconf/operations/mudroom:dots-"+verb+` {"mudroom:input":{"id":"`+id+`"}}`, status)
	}
	decide("nia", "approve", providers, 403)
	decide("recovery", "approve", providers, 204)
	decide("recovery", "approve", providers, 409)
	decide("recovery", "reject", providers, 204)
	decide("recovery", "end", list, 204)
	r.want("recovery", "GET mudroom:dots/mitigation="+providers, 200, `"status":"withdrawn"`)
	r.want("recovery", "GET mudroom:dots/acl="+list, 404)
}
