package protocol

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

const libraryVersion = "2016-06-21"

// describe answers for the API's root and its two fixed children.
func (x *exchange) describe(resource string) error {
	query, err := x.query("depth")
	if err != nil {
		return err
	}
	depth, err := parseDepth(query["depth"])
	if err != nil {
		return err
	}
	if err := x.negotiate(mediaType); err != nil {
		return err
	}
	if err := x.runAs("get"); err != nil {
		return err
	}
	members := map[string]any{}
	var value any = members
	switch resource {
	case "":
		resource = "restconf"
		members["data"], members["operations"], members["yang-library-version"] = struct{}{}, struct{}{}, libraryVersion
	case "operations":
		for _, s := range x.root.Children {
			if s.Kind == yangdata.Operation {
				members[s.FullName()] = []any{nil}
			}
		}
	default:
		value = libraryVersion
	}
	if depth == 1 {
		clear(members)
	}
	writeJSON(x.w, http.StatusOK, map[string]any{"ietf-restconf:" + resource: value})
	return nil
}

func (x *exchange) serveModule(file string) error {
	text, known := x.config.Own[strings.TrimSuffix(file, ".yang")]
	if !known {
		return NotFound()
	}
	return x.dispatch(func() error {
		if err := x.runAs("get"); err != nil {
			return err
		}
		x.w.Header().Set("Content-Type", "application/yang")
		_, _ = io.WriteString(x.w, text)
		return nil
	}, http.MethodGet, http.MethodHead)
}

func (x *exchange) fillLibrary(top *yangdata.Node) {
	for _, m := range x.modules {
		conformance := "import"
		if m.Implemented {
			conformance = "implement"
		}
		entry := top.Add("module").Set("name", m.Name).Set("revision", m.Revision).Set("namespace", m.Namespace).Set("conformance-type", conformance)
		entry.Set("feature", m.Features...)
		if x.config.Own[m.Name] != "" {
			entry.Set("schema", x.origin()+Root+"/yang/"+m.Name+".yang")
		}
	}
	hash := sha256.Sum256(fmt.Append(nil, x.modules, x.config.Own))
	top.Set("module-set-id", fmt.Sprintf("%x", hash[:16]))
}

func (x *exchange) fillMonitoring(top *yangdata.Node) {
	capabilities := top.Add("capabilities")
	for _, name := range []string{"defaults:1.0?basic-mode=report-all", "depth:1.0", "fields:1.0", "replay:1.0", "with-defaults:1.0"} {
		if name != "replay:1.0" || !x.config.NoStream {
			capabilities.Set("capability", "urn:ietf:params:restconf:capability:"+name)
		}
	}
	if x.config.NoStream {
		return
	}
	stream := top.Add("streams").Add("stream").Set("name", streamName).Set("description", "Every notification.").Set("replay-support", "true")
	stream.Add("access").Set("encoding", "json").Set("location", x.origin()+Root+"/streams/"+streamName+"/json")
}
