package identity

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/store"
)

// edit is one change in the making. It works on copies, so dropping it undoes it.
type edit struct {
	*Registry
	now time.Time
	// devices holds nil for a thing that is removed.
	devices   map[acl.MAC]*store.Device
	told      []store.Event
	decisions []store.Decision
	// gained are the addresses that some thing was given.
	gained []netip.Addr
}

// begin needs the Registry's lock, which is held until commit.
func (r *Registry) begin() *edit {
	return &edit{Registry: r, now: r.now(), devices: map[acl.MAC]*store.Device{}}
}

// open returns the edit's copy of a thing, which it adds if need be.
func (e *edit) open(mac acl.MAC) *store.Device {
	if d := e.devices[mac]; d != nil {
		return d
	}
	var d *store.Device
	if old := e.device(mac); old != nil {
		d = clone(old)
	} else {
		d = &store.Device{MAC: mac, FirstSeen: e.now}
		e.tell(store.DeviceAdded, d, "a new thing")
	}
	e.devices[mac] = d
	return d
}

// clone returns a copy that may be changed.
func clone(from *store.Device) *store.Device {
	d := *from
	d.Addresses, d.Rejected = slices.Clone(d.Addresses), slices.Clone(d.Rejected)
	return &d
}

func (e *edit) remove(d *store.Device, why string) {
	e.devices[d.MAC] = nil
	e.tell(store.DeviceRemoved, d, "%s", why)
}

// tell returns the event, so that the caller can add details.
func (e *edit) tell(kind store.Kind, d *store.Device, format string, args ...any) *store.Event {
	e.told = append(e.told, store.Event{Kind: kind, MAC: d.MAC, URL: d.URL, Message: fmt.Sprintf(format, args...)})
	return &e.told[len(e.told)-1]
}

// trim drops the copies that are as they were, and reports whether any is left.
func (e *edit) trim() bool {
	maps.DeleteFunc(e.devices, func(mac acl.MAC, d *store.Device) bool {
		if d != nil && len(d.Addresses) == 0 {
			d.Addresses = nil
		}
		old := e.device(mac)
		return (d == nil || old == nil || len(d.Addresses) == len(old.Addresses)) && reflect.DeepEqual(d, old)
	})
	return len(e.devices) > 0
}

// commit puts an edit in effect, and leaves storing it to Flush.
func (r *Registry) commit(e *edit) {
	if !e.trim() {
		return
	}
	for mac := range e.devices {
		r.touch(mac)
	}
	r.apply(e)
	r.record(e.told...)
}

// touch comes before a change that is to be stored.
func (r *Registry) touch(mac acl.MAC) {
	if _, differs := r.unsaved[mac]; !differs {
		r.unsaved[mac] = r.device(mac)
	}
}

func (r *Registry) apply(e *edit) {
	r.install(e.devices)
	r.config.Changed(e.devices)
	r.bell.Ring()
}

func (r *Registry) record(events ...store.Event) {
	room := max(0, min(len(events), maxUnsavedEvents-len(r.events)))
	r.events = append(r.events, events[:room]...)
	r.stats.LostEvents += uint64(len(events) - room)
	r.bell.Ring()
}
