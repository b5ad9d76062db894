package campus

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
)

// The makers' hosts.
const (
	lights   = "lights.example"
	sensors  = "sensors.example"
	security = "security.example"
	media    = "media.example"
	office   = "office.example"
	vending  = "vending.example"
)

func makerHosts() []string { return []string{lights, sensors, security, media, office, vending} }

func makerName(host string) string {
	return "Example " + strings.ToUpper(host[:1]) + strings.TrimSuffix(host[1:], ".example")
}

// makerNetwork holds a maker's things. The host "" stands for those with no URL.
func makerNetwork(host string) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(24 + 4*slices.Index(makerHosts(), host)), 0, 0}), 14)
}

// fate is what has become of a product, so that each case has an example.
type fate int

const (
	sound fate = iota
	monitored
	abandoned
	nearItsEnd
	// fileMissing leaves its things pending.
	fileMissing
	// silent things announce no URL.
	silent
)

// product is a kind of thing.
type product struct {
	maker, file, title, nickname string
	// share is how many of every hundred things are of this kind.
	share int
	fate  fate
	needs []need
	// update, if there is one, takes the place of needs in the file's second version.
	update []need
}

// need is a conversation that a file allows.
type need struct {
	name     string
	protocol uint8
	port     uint16
	opener   acl.Opener
	// One of these names the peer. class is a member of "ietf-mud:mud".
	host, class, classValue string
}

func cloud(name, host string, port uint16) need {
	return need{name: name, protocol: acl.TCP, port: port, opener: acl.Thing, host: host}
}

func calls(name string, protocol uint8, port uint16, class, value string) need {
	return need{name: name, protocol: protocol, port: port, opener: acl.Thing, class: class, classValue: value}
}

func answers(name string, protocol uint8, port uint16, class, value string) need {
	return need{name: name, protocol: protocol, port: port, opener: acl.Peer, class: class, classValue: value}
}

func catalogue() []product {
	const tcp, udp, controller = acl.TCP, acl.UDP, "controller"
	lamp := []need{
		answers("control", udp, 5684, controller, "https://lights.example/controller"),
		calls("scenes", udp, 5683, "same-manufacturer", ""),
		cloud("firmware", "firmware.lights.example", 443),
	}
	thermostat := []need{
		answers("bacnet", udp, 47808, controller, "https://sensors.example/building-management"),
		cloud("readings", "mqtt.sensors.example", 8883),
		cloud("old-firmware", "legacy.sensors.example", 80),
	}
	camera := []need{
		answers("video", tcp, 554, controller, "https://security.example/recorder"),
		cloud("firmware", "firmware.security.example", 443),
	}
	display := []need{cloud("content", "content.media.example", 443), answers("casting", tcp, 7000, "local-networks", "")}
	return []product{
		{maker: lights, file: "lamp-l2", title: "Ceiling lamp L2", nickname: "lamp", share: 27, needs: lamp},
		{maker: lights, file: "dimmer-d1", title: "Wall dimmer D1", nickname: "dimmer", share: 8, needs: lamp[1:]},
		{maker: sensors, file: "thermostat-t3", title: "Thermostat T3", nickname: "thermostat", share: 14, needs: thermostat, update: thermostat[:2]},
		{maker: sensors, file: "air-a1", title: "Air quality sensor A1", nickname: "air", share: 7, fate: monitored, needs: thermostat[1:2]},
		{maker: sensors, file: "freezer-f2", title: "Freezer monitor F2", nickname: "freezer", share: 3, needs: []need{
			calls("alarms", tcp, 8443, controller, "https://sensors.example/alarm-server"), thermostat[1],
		}},
		{maker: security, file: "camera-c7", title: "Corridor camera C7", nickname: "camera", share: 11, needs: camera, update: slices.Concat(camera, []need{
			cloud("analytics", "analytics.security.example", 443), answers("maintenance", tcp, 22, "local-networks", ""),
		})},
		{maker: security, file: "camera-c2", title: "Dome camera C2", nickname: "dome", share: 4, fate: abandoned, needs: camera},
		{maker: security, file: "door-reader-r1", title: "Door reader R1", nickname: "door", share: 9, needs: []need{
			calls("badges", tcp, 8443, "my-controller", ""), camera[1],
		}},
		{maker: media, file: "display-s55", title: "Signage display S55", nickname: "display", share: 4, needs: display, update: []need{
			display[0], cloud("telemetry", "telemetry.media.example", 443),
		}},
		{maker: media, file: "projector-p4", title: "Projector P4", nickname: "projector", share: 4, fate: nearItsEnd, needs: []need{
			answers("pjlink", tcp, 4352, "my-controller", ""), display[1],
		}},
		{maker: office, file: "printer-m9", title: "Office printer M9", nickname: "printer", share: 4, needs: []need{
			answers("printing", tcp, 631, "local-networks", ""), cloud("supplies", "supplies.office.example", 443),
		}},
		{maker: vending, file: "snacks-v1", title: "Snack machine V1", nickname: "snacks", share: 2, fate: fileMissing},
		{nickname: "host", share: 3, fate: silent},
	}
}

// model is one edition of a product.
type model struct {
	product
	// url is "" for silent things.
	url string
	// host is the URL's: its maker's own, or that of a brand.
	host    string
	edition int
	// number is its place among those that have a file.
	number int
}

func (m *model) widerNeeds() []need {
	return append(slices.Clip(m.needs), answers("telnet", acl.TCP, 23, "local-networks", ""))
}

// products returns the catalogue or, for a plain campus, those with a file, as if nothing had befallen them.
func products(plain bool) []product {
	all := catalogue()
	if plain {
		all = slices.DeleteFunc(all, func(p product) bool { return p.needs == nil })
		for i := range all {
			all[i].fate = sound
		}
	}
	return all
}

func countURLs(all []product) int {
	return len(slices.DeleteFunc(slices.Clone(all), func(p product) bool { return p.fate == silent }))
}

// newModels shares the URLs among the products, and returns each one's editions.
func newModels(config Config) (byProduct [][]*model) {
	all := products(config.Plain)
	sharers := countURLs(all)
	for i, p := range all {
		count := (config.Models + sharers - 1 - i) / sharers
		if p.fate == silent {
			count = 1
		}
		var editions []*model
		for edition := range count {
			editions = append(editions, newModel(p, edition, config))
		}
		if count > 0 {
			byProduct = append(byProduct, editions)
		}
	}
	return byProduct
}

func newModel(p product, edition int, config Config) *model {
	m := &model{product: p, host: p.maker, edition: edition}
	if edition > 0 {
		m.file, m.title = fmt.Sprintf("%s-%d", p.file, edition+1), fmt.Sprintf("%s mark %d", p.title, edition+1)
		// A name of its own keeps two models from having one policy, which would flatter a benchmark.
		m.add(cloud("service", m.file+"."+p.maker, 443))
	}
	if config.EditionsPerBrand > 0 && p.fate != silent {
		m.host = fmt.Sprintf("brand%d.%s", edition/config.EditionsPerBrand, p.maker)
		m.add(calls("brand", acl.UDP, 5690, "same-manufacturer", ""))
	}
	for n := len(m.needs); n < config.Conversations; n++ {
		name := fmt.Sprint("service", n)
		m.add(cloud(name, name+"."+m.file+"."+p.maker, uint16(8000+n)))
	}
	if p.fate != silent {
		m.url = "https://" + m.host + "/mud/" + m.file + ".json"
	}
	return m
}

// add puts a need in each version of the file that there is.
func (m *model) add(n need) {
	for _, needs := range []*[]need{&m.needs, &m.update} {
		if *needs != nil {
			*needs = append(slices.Clip(*needs), n)
		}
	}
}

// hostsOf returns the hosts of some makers' URLs.
func hostsOf(models []*model, makers ...string) []string {
	hosts := slices.Clone(makers)
	for _, m := range models {
		if slices.Contains(makers, m.maker) {
			hosts = append(hosts, m.host)
		}
	}
	slices.Sort(hosts)
	return slices.Compact(hosts)
}
