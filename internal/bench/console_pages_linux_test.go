package bench

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/mudroom/mudroom/internal/campus"
)

// consolePage is a request, and some text that its answer must hold.
type consolePage struct {
	name, path, shows string
	// privileged pages may be refused or empty for a restricted user.
	privileged bool
}

func consolePages(t campus.Thing, round int) []consolePage {
	mac, model := t.MAC.String(), url.QueryEscape(t.URL)
	thing, digits, maker := "/things/"+mac, strings.ReplaceAll(mac, ":", ""), strings.Split(t.URL, "/")[2]
	const anyThing = `href="/things/02:`
	search := func(name, text, shows string) consolePage {
		return consolePage{name: "search " + name, path: "/things?q=" + url.QueryEscape(text), shows: shows}
	}
	formats := []string{"ios", "junos", "nftables", "radius", "rfc8519"}
	return []consolePage{
		{name: "overview", path: "/", shows: "Violations"},
		{name: "things", path: "/things", shows: anyThing},
		{name: "things, a later page", path: fmt.Sprint("/things?page=", 1+round%10), shows: anyThing},
		{name: "things by state", path: "/things?state=enforced", shows: anyThing},
		{name: "things by support", path: "/things?status=supported", shows: anyThing},
		{name: "things by building", path: "/things?building=" + url.QueryEscape(t.Building), shows: anyThing},
		{name: "things by model", path: "/things?url=" + model, shows: anyThing},
		{name: "things that wait", path: "/things?waiting=1", shows: "Waiting"},
		search("by MAC", digits[:4]+"."+digits[4:8]+"."+digits[8:], t.Name),
		search("by part of a MAC", digits[6:], t.Name),
		search("by address", t.Address.String(), t.Name),
		search("by prefix", "10.0.0.0/10", anyThing),
		search("by name", strings.ToUpper(t.Name), mac),
		search("by maker", maker, anyThing),
		search("by switch", t.Switch, anyThing),
		search("by three words", t.Building+" "+maker+" "+t.Name, mac),
		search("that finds nothing", fmt.Sprint("absent", round), "absent"),
		{name: "a thing", path: thing, shows: t.Name},
		{name: "its history", path: thing + "/history", shows: t.Name},
		{name: "its form", path: thing + "/edit", shows: t.Name},
		{name: "why blocked", path: thing + "/why?protocol=tcp&peer=10.9.0.7&port=23", shows: "site rule 1"},
		{name: "models", path: "/models", shows: "/model?url="},
		{name: "search of models", path: "/models?q=" + maker, shows: "/model?url="},
		{name: "a model", path: "/model?url=" + model, shows: "MUD signer"},
		{name: "its ACL", path: "/model?url=" + model + "&format=" + formats[round%len(formats)], shows: "<pre"},
		{name: "approvals", path: "/approvals", shows: "analytics.security.example"},
		{name: "controllers", path: "/controllers", shows: "alarm-server", privileged: true},
		{name: "onboarding", path: "/onboard", shows: "QR", privileged: true},
		{name: "audit", path: "/audit", shows: "/audit/export"},
		{name: "switches", path: "/switches", shows: "-sw", privileged: true},
		{name: "site rules", path: "/rules", shows: "finance", privileged: true},
		{name: "access", path: "/access", shows: "library-manager", privileged: true},
		{name: "a user", path: "/access/user?name=auditor", shows: "Internal audit", privileged: true},
	}
}
