package radius

import (
	"context"
	"fmt"
	"testing"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/radius/pause"
)

func TestANodeAnswersNothingUntilItHasCaughtUp(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	check(t, r.listen(ports+oneClient))
	r.pauses = pause.New()
	r.run()
	n := dial(t, "127.0.0.1", r.accessPort())
	request := bypassOf(t, lamp)
	n.send(request)
	dial(t, "127.0.0.1", r.accountingPort()).send(accountingOf(t, "old"))
	r.awaitCount(shed, 2)
	r.wantLogged("while this node was paused")

	go r.pauses.Run(t.Context(), func() { r.locked(func() { r.lampGrant = named("quarantine") }) })
	r.pauses.Wait(t.Context())
	if got := string(n.ask(request).Get(packet.FilterID)); got != "quarantine" {
		t.Errorf("the answer has the filter %q", got)
	}
	r.wantTold("127.0.0.1 library " + lamp + " quarantine")
}

func TestADownloadThatAnotherNodeNamedIsWaitedForOnce(t *testing.T) {
	t.Parallel()
	const late, unknown, foreign = "#ACSACL#-IP-mud-late", "#ACSACL#-IP-mud-unknown", "#ACSACL#-IP-laptops"
	r := newRig(t)
	check(t, r.listen(ports+oneClient))
	r.fetchDownloads = func(context.Context) {
		r.locked(func() {
			r.told, r.downloads = append(r.told, "fetch"), map[string][]string{late: {"ip:inacl#1=deny ip any any"}}
		})
	}
	r.run()
	n := dial(t, "127.0.0.1", r.accessPort())
	var got []radius.Code
	for _, name := range []string{late, late, unknown, unknown, foreign} {
		got = append(got, n.ask(signed(t, clientSecret, radius.CodeAccessRequest,
			packet.Text(packet.UserName, name), packet.CiscoAVPair.Text("aaa:event=acl-download"))).Code)
	}
	if fmt.Sprint(got) != "[Access-Accept Access-Accept Access-Reject Access-Reject Access-Reject]" {
		t.Errorf("the answers are %v", got)
	}
	r.wantTold("fetch", "fetch")
}
