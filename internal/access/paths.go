package access

import (
	"fmt"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/mudurl"
)

// Module is the YANG module that defines Mudroom's data, operations and notifications.
const Module = "mudroom"

// Path returns the path of a node of Module, without keys.
func Path(names ...string) nacm.Path { return appendNames(nil, names) }

func appendNames(path nacm.Path, names []string) nacm.Path {
	for _, name := range names {
		path = append(path, nacm.Step{Module: Module, Name: name})
	}
	return path
}

func entryPath(container, list, key, value string) nacm.Path {
	return nacm.Path{{Module: Module, Name: container}, {Module: Module, Name: list, Keys: []nacm.Key{{Name: key, Value: value}}}}
}

// ThingPaths returns the paths of a thing, or of a node below it: one under
// /devices, and one under /buildings unless building is "".
func ThingPaths(mac acl.MAC, building string, below ...string) []nacm.Path {
	return thingPaths(mac.String(), building, below)
}

func thingPaths(mac, building string, below []string) []nacm.Path {
	return withBuilding(appendNames(entryPath("devices", "device", "mac", mac), below), building)
}

func withBuilding(underDevices nacm.Path, building string) []nacm.Path {
	if building == "" {
		return []nacm.Path{underDevices}
	}
	return []nacm.Path{underDevices, append(buildingPath(building), underDevices[1:]...)}
}

func buildingPath(name string) nacm.Path { return entryPath("buildings", "building", "name", name) }

// ModelPath returns the path of a model.
func ModelPath(url string) nacm.Path { return entryPath("models", "model", "url", url) }

// ClassPath returns the path of a controller class.
func ClassPath(uri string) nacm.Path { return entryPath("controllers", "class", "uri", uri) }

// SiteRulePath returns the path of a stored site rule.
func SiteRulePath(id string) nacm.Path { return entryPath("site-rules", "rule", "id", id) }

// SwitchPath returns the path of a switch.
func SwitchPath(name string) nacm.Path { return entryPath("switches", "switch", "name", name) }

// UserPath returns the path of an account.
func UserPath(name string) nacm.Path { return entryPath("users", "user", "name", name) }

// TokenPath returns the path of one of an account's tokens.
func TokenPath(user, id string) nacm.Path {
	return UserPath(user).Child("token", nacm.Key{Name: "id", Value: id})
}

// NACMPath returns the path of the rules themselves.
func NACMPath() nacm.Path { return nacm.Path{{Module: nacm.Module, Name: "nacm"}} }

// GroupPath returns the path of a group.
func GroupPath(name string) nacm.Path {
	return NACMPath().Child("groups").Child("group", nacm.Key{Name: "name", Value: name})
}

func schema() nacm.Schema {
	return nacm.Schema{
		DenyWrite: []nacm.Path{Path("controllers"), Path("site-rules")},
		DenyAll:   []nacm.Path{Path("users"), Path("metrics"), Path("dots")},
		DenyAllNames: []string{
			Module + ":approve", Module + ":reject", Module + ":rollback", Module + ":" + radiusOperation,
			Module + ":dots-approve", Module + ":dots-reject", Module + ":dots-end",
		},
		// A rule with a key that cannot be read was refused when it was given.
		Canonical: func(path nacm.Path) { _ = respell(path) },
	}
}

// respell writes MACs and MUD URLs as requests have them, so that a rule holds in any spelling.
func respell(path nacm.Path) error {
	for _, step := range path {
		for i, key := range step.Keys {
			var value fmt.Stringer
			var err error
			switch {
			case step.Module != Module || key.User:
				continue
			case step.Name == "device" && key.Name == "mac":
				value, err = acl.ParseMAC(key.Value)
			case step.Name == "model" && key.Name == "url":
				value, err = mudurl.Parse(key.Value)
			default:
				continue
			}
			if err != nil {
				return err
			}
			step.Keys[i].Value = value.String()
		}
	}
	return nil
}

// thingKeys returns the keys by which a path picks things. One that it lacks is zero.
func thingKeys(path nacm.Path) (mac, building nacm.Key) {
	for _, step := range path {
		for _, key := range step.Keys {
			switch {
			case step.Module != Module:
			case step.Name == "device" && key.Name == "mac":
				mac = key
			case step.Name == "building" && key.Name == "name":
				building = key
			}
		}
	}
	return mac, building
}
