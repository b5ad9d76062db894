package transport

import (
	"io"
	"slices"
	"sync"
)

// strangers is the group whose members leave before any other's.
const strangers = "strangers"

// room holds a bounded number of connections, in groups. When it is full, the
// oldest of the largest group leaves, so whoever floods it displaces only itself.
type room struct {
	size int

	mu      sync.Mutex
	groups  map[string][]io.Closer
	groupOf map[io.Closer]string
	closed  bool
}

func newRoom(size int) *room {
	return &room{size: size, groups: map[string][]io.Closer{}, groupOf: map[io.Closer]string{}}
}

// enter puts c in a group, taking it out of any other, and closes whoever must leave for it.
func (r *room) enter(c io.Closer, group string) {
	if leaver := r.place(c, group); leaver != nil {
		leaver.Close()
	}
}

func (r *room) place(c io.Closer, group string) (leaver io.Closer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return c
	}
	r.remove(c)
	r.groups[group], r.groupOf[c] = append(r.groups[group], c), group
	if len(r.groupOf) <= r.size {
		return nil
	}
	largest := r.groups[group]
	if len(r.groups[strangers]) > 0 {
		largest = r.groups[strangers]
	} else if 2*len(largest) <= r.size {
		for _, members := range r.groups {
			if len(members) > len(largest) {
				largest = members
			}
		}
	}
	leaver = largest[0]
	r.remove(leaver)
	return leaver
}

func (r *room) leave(c io.Closer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.remove(c)
}

func (r *room) remove(c io.Closer) {
	group, ok := r.groupOf[c]
	if !ok {
		return
	}
	delete(r.groupOf, c)
	i := slices.Index(r.groups[group], c)
	if r.groups[group] = slices.Delete(r.groups[group], i, i+1); len(r.groups[group]) == 0 {
		delete(r.groups, group)
	}
}

// close closes all that are in the room, and all that come later.
func (r *room) close() {
	r.mu.Lock()
	members := r.groupOf
	r.closed, r.groups, r.groupOf = true, nil, nil
	r.mu.Unlock()
	var closing sync.WaitGroup
	for c := range members {
		closing.Go(func() { c.Close() })
	}
	closing.Wait()
}
