package radius

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strconv"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/packet"
)

// maxAttributes is the most that FreeRADIUS, as a proxy in between, takes in one packet.
const maxAttributes = 200

// download answers a Cisco switch that asks for a downloadable ACL. State holds the place in a long one, so any node
// can continue it, also after a restart. A name's content never changes, so the parts always belong together.
func (s *Server) download(r *request) answer {
	name := bytes.TrimRight(r.Get(packet.UserName), "\x00")
	entries, found := s.grants.Download(string(name))
	if !found && s.fetchedDownload(string(name)) {
		entries, found = s.grants.Download(string(name))
	}
	if !found {
		return s.passOn(r, "rejected a request for an unknown downloadable ACL", "name", string(name))
	}
	sum := sha256.Sum256(name)
	prefix := fmt.Sprintf("mudroom-%x-", sum[:4])
	next := 0
	// Any other State is left over from the session, and starts the download.
	if place, continued := bytes.CutPrefix(r.Get(packet.State), []byte(prefix)); continued {
		var err error
		if next, err = strconv.Atoi(string(place)); err != nil || next < 1 || next >= len(entries) {
			return s.reject(r, "rejected a request for a part that the downloadable ACL does not have", "name", string(name))
		}
	}

	const stateRoom = 32
	room, places := packet.Room-stateRoom, maxAttributes-2
	for _, a := range r.Attributes {
		if a.Type == packet.ProxyState {
			room, places = room-2-len(a.Attribute), places-1
		}
	}
	a := answer{outcome: downloaded, code: radius.CodeAccessAccept}
	for ; next < len(entries); next++ {
		entry := packet.CiscoAVPair.Text(entries[next])
		if room -= 2 + len(entry.Attribute); len(a.attributes) > 0 && (room < 0 || len(a.attributes) >= places) {
			a.code, a.attributes = radius.CodeAccessChallenge, append(a.attributes, packet.Text(packet.State, prefix+strconv.Itoa(next)))
			break
		}
		a.attributes = append(a.attributes, entry)
	}
	return a
}

// fetchedDownload allows for a switch that is quicker than the news of what another node has told it. Other requests
// wait meanwhile, so it is done only once for a name, and only for one that is like ours.
func (s *Server) fetchedDownload(name string) bool {
	if _, isMissed := s.missed.get(name, s.now()); isMissed || s.fetchDownloads == nil || !grant.NamesDownload(name) {
		return false
	}
	s.missed.put(name, struct{}{}, len(name), s.now())
	s.fetchDownloads(s.running)
	return true
}
