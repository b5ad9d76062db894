package telemetry

import (
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/testenv"
)

const tsid, tmid = "tm-setup/cuid=abc/tsid=", "tm/cuid=abc/tmid="

func abc() dots.Client { return dots.Client{Party: dots.Party{Name: dotstest.Customer}, CUID: "abc"} }

func setupBody(members string) string {
	return `{"ietf-dots-telemetry:telemetry-setup":{"telemetry":[{` + members + `}]}}`
}

func configBody(members string) string { return setupBody(`"current-config":{` + members + `}`) }

func pipesBody(pipes ...string) string {
	for i, pipe := range pipes {
		fields := strings.Fields(pipe)
		pipes[i] = fmt.Sprintf(`{"link-id":%q,"capacity":%q,"unit":%q}`, fields[0], fields[1], fields[2])
	}
	return setupBody(`"total-pipe-capacity":[` + strings.Join(pipes, ",") + `]`)
}

func baselineBody(members string) string { return setupBody(`"baseline":[{"id":1,` + members + `}]`) }

func tmBody(target, figures string) string {
	return `{"ietf-dots-telemetry:telemetry":{"pre-or-ongoing-mitigation":[{"target":{` + target + `}` + figures + `}]}}`
}

func prefix(text string) string { return `"target-prefix":["` + text + `"]` }

const (
	someTraffic = `,"total-attack-traffic":[{"unit":"megabit-ps","mid-percentile-g":"900"}]`
	normalRate  = `"total-traffic-normal":[{"unit":"packet-ps","peak-g":"50"}]`
	reportsOn   = `"server-originated-telemetry":true`
)

func open(t *testing.T, config Config) *Service {
	t.Helper()
	s, err := Open(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

// door is a Service behind the signal channel, with a client and the log.
type door struct {
	*dotstest.Client
	rig     *dotstest.Rig
	service *Service

	mu  sync.Mutex
	log strings.Builder
}

func newDoor(t *testing.T, network string) *door {
	d, start := &door{rig: dotstest.New(t, dotstest.Settings())}, time.Now()
	d.service = open(t, Config{Store: d.rig.Store, Registry: d.rig.Registry, Now: func() time.Time { return start }, Log: slog.New(slog.NewTextHandler(d, nil))})
	d.Client = d.rig.Listen(signal.Config{Resources: d.service.Resources(), Telemetry: d.service}).Dial(network, dotstest.Customer)
	return d
}

func (d *door) Write(line []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.log.Write(line)
}

func (d *door) logged() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.log.String()
}

// ids returns the tsids or tmids in the answer to a GET.
func (d *door) ids(path string) string {
	var ids []uint32
	switch m := d.Do(codes.GET, path, "").Message; {
	case m.TelemetrySetup != nil:
		for _, entry := range m.TelemetrySetup.Entries {
			if entry.TSID != nil {
				ids = append(ids, *entry.TSID)
			}
		}
	case m.Telemetry != nil:
		for _, report := range m.Telemetry.Reports {
			ids = append(ids, *report.TMID)
		}
	}
	return strings.Trim(fmt.Sprint(ids), "[]")
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s\nlacks %s", text, part)
		}
	}
}

func TestTheCorpus(t *testing.T) {
	d := newDoor(t, "udp")
	for _, row := range testenv.Expected(t, "dots") {
		path := strings.TrimPrefix(row["method and path"], "PUT /.well-known/dots/")
		if !strings.HasPrefix(path, "tm") {
			continue
		}
		body, err := os.ReadFile(testenv.Corpus(t, "dots", row["file"]))
		if err != nil {
			t.Fatal(err)
		}
		d.Want(strings.Split(row["expected status"], "|")[0], codes.PUT, path, string(body))
	}
	if setups, reports := d.ids("tm-setup/cuid=abc"), d.ids("tm/cuid=abc"); setups != "2 3 4 6" || reports != "2 3" {
		t.Errorf("left are the tsids %s and the tmids %s", setups, reports)
	}
	contains(t, d.Want("2.05", codes.GET, tmid+"2", "").JSON(), `"1.1.2.0/28"`, `"mid-percentile-g":"900"`, `"vendor-id":345`)
}

func TestLibcoap(t *testing.T) {
	d := newDoor(t, "tcp")
	client := dotstest.Libcoap{URL: "coaps://" + d.rig.Addr.String(), Login: dotstest.CertificateFlags(d.rig.PKI.Files(dotstest.Customer))}
	for _, c := range [][5]string{
		{"PUT", tsid + "1", configBody(`"high-percentile":"99.5"`), "2.01"},
		{"PUT", tsid + "2", configBody(`"high-percentile":"101"`), "4.22"},
		{"GET", "tm-setup/cuid=abc", "", "2.05", `"high-percentile": "99.50"`},
		{"PUT", tmid + "1", tmBody(prefix("198.51.100.7/32"), someTraffic), "2.04"},
		{"GET", "tm/cuid=abc?target-port=80,8000-8080", "", "2.05", `"mid-percentile-g": "900"`},
	} {
		answers, body := client.Run(t, c[0], c[1], c[2])
		if len(answers) == 0 || answers[0].Code != c[3] {
			t.Fatalf("%s %s: got %+v, want %s", c[0], c[1], answers, c[3])
		}
		text, _ := wire.ToJSON(body)
		contains(t, string(text), c[4])
	}
}

type step struct {
	method           codes.Code
	id, body         string
	code, idsAfterIt string
}

func (d *door) follow(t *testing.T, base string, steps []step) {
	t.Helper()
	all := base[:strings.LastIndex(base, "/")]
	for i, s := range steps {
		path := base + s.id
		if s.id == "" {
			path = all
		}
		if answer, ids := d.Do(s.method, path, s.body), d.ids(all); answer.Code != s.code || ids != s.idsAfterIt {
			t.Fatalf("step %d, %v %s: got %v and then %q, want %s and then %q", i, s.method, path, answer, ids, s.code, s.idsAfterIt)
		}
	}
}

func TestSetupsReplaceWhatTheyOverlap(t *testing.T) {
	d := newDoor(t, "udp")
	contains(t, d.Want("2.05", codes.GET, "tm-setup/cuid=abc", "").JSON(),
		`"max-config-values":{"high-percentile":"100.00"`, `"low-percentile":"10.00"`, `"server-originated-telemetry":false`, `"supported-query-type":["target-prefix"`)
	d.follow(t, tsid, []step{
		{codes.GET, "1", "", "4.04", ""},
		{codes.PUT, "1", configBody(reportsOn), "2.01", "1"},
		{codes.PUT, "1", configBody(`"low-percentile":"5"`), "2.04", "1"},
		{codes.PUT, "3", configBody(`"measurement-interval":"day"`), "2.01", "3"},
		{codes.PUT, "2", configBody(reportsOn), "4.09", "3"},
		{codes.PUT, "4", pipesBody("a 500 megabit-ps", "b 1 gigabit-ps"), "2.01", "3 4"},
		{codes.PUT, "5", pipesBody("a 90 kilopacket-ps"), "2.01", "3 4 5"},
		{codes.PUT, "7", pipesBody("a 0 gigabit-ps", "c 10 gigabit-ps"), "2.01", "3 5 7"},
		{codes.PUT, "6", pipesBody("c 1 gigabit-ps"), "4.09", "3 5 7"},
		{codes.PUT, "8", baselineBody(normalRate), "2.01", "3 5 7 8"},
		{codes.PUT, "9", baselineBody(prefix("198.51.100.0/25") + "," + normalRate), "2.01", "3 5 7 8 9"},
		{codes.PUT, "10", baselineBody(prefix("198.51.100.128/25") + "," + normalRate), "2.01", "3 5 7 8 9 10"},
		{codes.PUT, "11", baselineBody(prefix("198.51.100.7/32") + "," + normalRate), "2.01", "3 5 7 8 10 11"},
		{codes.PUT, "3221225471", baselineBody(normalRate), "4.09", "3 5 7 8 10 11"},
		{codes.PUT, "2000000000", baselineBody(normalRate), "2.01", "3 5 7 10 11 2000000000"},
		{codes.PUT, "3221225471", baselineBody(normalRate), "2.01", "3 5 7 10 11 3221225471"},
		{codes.PUT, "0", baselineBody(normalRate), "2.01", "0 3 5 7 10 11"},
		{codes.DELETE, "5", "", "2.02", "0 3 7 10 11"},
		{codes.DELETE, "5", "", "2.02", "0 3 7 10 11"},
	})
	contains(t, d.Want("2.05", codes.GET, tsid+"3", "").JSON(), `"low-percentile":"10.00"`, `"measurement-sample":"minute"`)
	contains(t, d.Want("2.05", codes.GET, tsid+"7", "").JSON(), `"total-pipe-capacity":[{"capacity":"10","link-id":"c","unit":"gigabit-ps"}]`)
	contains(t, d.Want("4.09", codes.PUT, tsid+"6", pipesBody("c 1 gigabit-ps")).JSON(), "overlapping-pipes")
	d.rig.Dial("tcp", dotstest.Other).Want("4.04", codes.GET, tsid+"3", "")
	d.follow(t, tsid, []step{{codes.DELETE, "", "", "2.02", ""}})
}

func TestClientsOfOneDomainMustAgreeOnALink(t *testing.T) {
	d := newDoor(t, "tcp")
	const second = "tm-setup/cuid=second/tsid=1"
	d.Want("2.01", codes.PUT, tsid+"1", pipesBody("a 8 gigabit-ps"))
	for _, pipe := range []string{"a 9 gigabit-ps", "a 8 gigabyte-ps"} {
		contains(t, d.Want("4.09", codes.PUT, second, pipesBody(pipe)).JSON(), "overlapping-pipes", "request-inactive-other-active")
	}
	d.Want("4.09", codes.PUT, "tm-setup/cdid=forged/cuid=second/tsid=1", pipesBody("a 9 gigabit-ps"))
	d.Want("4.04", codes.GET, second, "")
	d.Want("2.01", codes.PUT, second, pipesBody("a 1000 megabyte-ps", "a 5 megapacket-ps", "b 1 gigabit-ps"))
	d.rig.Dial("tcp", dotstest.Other).Want("2.01", codes.PUT, "tm-setup/cuid=other/tsid=1", pipesBody("a 9 gigabit-ps"))

	settings := dotstest.Settings()
	settings.Gateways = []string{dotstest.Customer}
	d.rig.Registry.Reload(settings)
	d.Want("2.01", codes.PUT, "tm-setup/cdid=lab/cuid=third/tsid=1", pipesBody("a 9 gigabit-ps"))
	d.Want("4.09", codes.PUT, "tm-setup/cdid=lab/cuid=fourth/tsid=1", pipesBody("a 8 gigabit-ps"))

	settings = dotstest.Settings()
	settings.Conflicts = site.ConflictsAllow
	d.rig.Registry.Reload(settings)
	d.Want("2.04", codes.PUT, second, pipesBody("a 20 gigabit-ps"))
}

func TestSourceFiltersChooseTalkers(t *testing.T) {
	d := newDoor(t, "tcp")
	d.Want("2.04", codes.PUT, tmid+"1", tmBody(prefix("198.51.100.7/32"), `,"attack-detail":[{"vendor-id":9,"attack-id":1,"top-talker":{"talker":[
		{"source-prefix":"192.0.2.1/32","source-port-range":[{"lower-port":53},{"lower-port":120,"upper-port":130}]},
		{"source-prefix":"192.0.2.2/32","source-icmp-type-range":[{"lower-type":8}]},
		{"source-prefix":"192.0.2.3/32"}]}}]`))
	for query, want := range map[string]string{
		"source-port=53": "1 3", "source-port=130-140": "1 3", "source-port=8,54": "3", "source-icmp-type=0-8": "2 3", "source-icmp-type=53": "3",
		"source-port=123&source-icmp-type=8": "1 2 3", "source-port=53&source-prefix=192.0.2.2/31": "3",
	} {
		var hosts []int
		for _, talker := range talkersOf(d.Want("2.05", codes.GET, tmid+"1?"+query, "").Message.Telemetry.Reports[0].AttackDetails[0]) {
			hosts = append(hosts, int(talker.Prefix.Addr().As4()[3]))
		}
		if got := fmt.Sprint(hosts); got != "["+want+"]" {
			t.Errorf("%s: got %s, want %s", query, got, want)
		}
	}
	d.Want("4.04", codes.GET, tmid+"1?source-port=54&source-prefix=192.0.2.1/32", "")
	d.Want("4.00", codes.GET, "mitigate/cuid=abc?source-port=53", "")
	contains(t, d.Want("2.05", codes.GET, "tm-setup/cuid=abc", "").JSON(), `"source-port","source-icmp-type"`)
}

func TestReportsAndSubscriptions(t *testing.T) {
	d := newDoor(t, "udp")
	d.Want("2.01", codes.PUT, "mitigate/cuid=abc/mid=7", dotstest.Scope(`%s,"lifetime":600`, prefix("198.51.100.7/32")))
	d.follow(t, tmid, []step{
		{codes.GET, "", "", "4.04", ""},
		{codes.PUT, "1", tmBody(prefix("198.51.100.0/24"), ""), "2.04", "1"},
		{codes.PUT, "2", tmBody(prefix("198.51.100.7/32"), someTraffic), "2.04", "1 2"},
		{codes.PUT, "4", tmBody(`"mid-list":[7]`, someTraffic), "2.04", "1 4"},
		{codes.PUT, "3", tmBody(prefix("198.51.100.0/28"), someTraffic), "4.09", "1 4"},
		{codes.PUT, "5", tmBody(prefix("198.51.100.8/32")+`,"target-protocol":[6],"target-port-range":[{"lower-port":80}]`,
			`,"attack-detail":[{"vendor-id":9,"attack-id":1,"top-talker":{"talker":[{"source-prefix":"192.0.2.0/25"}]}}]`), "2.04", "1 4 5"},
		{codes.PUT, "6", tmBody(prefix("198.51.100.0/25"), ""), "2.04", "4 5 6"},
	})
	for query, want := range map[string]string{
		"target-prefix=198.51.100.8/29": "5 6", "mid=5-9": "4 6", "mid=7&target-prefix=198.51.100.8/32": "4 5 6", "target-protocol=17": "4 6",
		"target-port=22,79-81&target-protocol=6": "4 5 6", "target-port=81": "4 6", "source-prefix=192.0.2.1/32": "5 6", "c=n": "6", "c=c": "4 5 6",
	} {
		if got := d.ids("tm/cuid=abc?" + query); got != want {
			t.Errorf("%s: got %s, want %s", query, got, want)
		}
	}
	d.Want("4.04", codes.GET, tmid+"5?target-protocol=17", "")
	d.Want("2.05", codes.GET, "mitigate/cuid=abc/mid=7?target-prefix=198.51.100.0/24&c=a", "")
	d.Want("4.04", codes.GET, "mitigate/cuid=abc/mid=7?alias-name=web", "")
	d.follow(t, tmid, []step{{codes.DELETE, "4", "", "2.02", "5 6"}, {codes.GET, "4", "", "4.04", "5 6"}, {codes.DELETE, "", "", "2.02", ""}})
}

func TestBadInputChangesNothing(t *testing.T) {
	d := newDoor(t, "tcp")
	d.Want("2.01", codes.PUT, tsid+"1", configBody(reportsOn))
	d.Want("2.04", codes.PUT, tmid+"1", tmBody(prefix("198.51.100.0/24"), ""))
	state := func() string {
		return d.Do(codes.GET, "tm-setup/cuid=abc", "").JSON() + d.Do(codes.GET, "tm/cuid=abc", "").JSON()
	}
	before, own := state(), prefix("198.51.100.1/32")
	const twoRates = `[{"unit":"megabit-ps","peak-g":"80"},{"unit":"kilobyte-ps","peak-g":"%d"}]`
	for _, c := range [][4]string{
		{"4.00", "tm-setup/cuid=abc", configBody(reportsOn), "tsid"},
		{"4.00", tsid + "2?c=a", configBody(reportsOn), "query"},
		{"4.00", tsid + "2", tmBody(own, ""), "telemetry-setup"},
		{"4.00", tsid + "2", configBody(""), "at least one"},
		{"4.00", tsid + "2", setupBody(`"tsid":2,"current-config":{` + reportsOn + `}`), "path"},
		{"4.00", tsid + "2", setupBody(`"current-config":{` + reportsOn + `},"baseline":[{"id":1}]`), "just one"},
		{"4.00", tsid + "2", configBody(`"high-percentile":"40"`), "10.00, 50.00 and 40.00"},
		{"4.00", tsid + "2", configBody(`"unit-config":[{"unit":"megabit-ps","unit-status":true}]`), "class bit-ps"},
		{"4.22", tsid + "2", configBody(`"high-percentile":"100.01"`), "100.00"},
		{"4.22", tsid + "2", configBody(`"low-percentile":"-1"`), "0.00"},
		{"4.22", tsid + "2", configBody(`"telemetry-notify-interval":0`), "3600"},
		{"4.22", tsid + "2", configBody(`"telemetry-notify-interval":3601`), "3600"},
		{"4.22", tsid + "2", configBody(`"measurement-sample":"second"`), "5-seconds"},
		{"4.22", tsid + "2", configBody(`"measurement-interval":"month","measurement-sample":"minute"`), "43200"},
		{"4.22", tsid + "2", configBody(`"measurement-interval":"hour","measurement-sample":"hour"`), "holds 1"},
		{"4.22", tsid + "2", configBody(`"unit-config":[{"unit":1,"unit-status":false},{"unit":2,"unit-status":false}]`), "one class"},
		{"4.00", tsid + "2", pipesBody("a 0 bit-ps"), "DELETE"},
		{"4.00", tsid + "2", pipesBody("a 1 gigabit-ps", "a 1000 megabit-ps"), "two units"},
		{"4.00", tsid + "2", pipesBody("a 8 gigabit-ps", "a 8 gigabyte-ps"), "differ"},
		{"4.00", tsid + "2", setupBody(`"baseline":[]`), "baseline"},
		{"4.00", tsid + "2", setupBody(`"baseline":[{"id":0}]`), "1 or more"},
		{"4.00", tsid + "2", baselineBody(prefix("203.0.113.1/32")), "203.0.113.1"},
		{"4.00", tsid + "2", baselineBody(`"total-traffic-normal":[{"unit":1,"current-g":"1"}]`), "current-g"},
		{"4.00", tsid + "2", baselineBody(`"total-traffic-normal":` + fmt.Sprintf(twoRates, 80)), "differ"},
		{"4.00", "tm/cuid=abc", tmBody(own, ""), "tmid"},
		{"4.00", tmid + "2", configBody(reportsOn), "pre-or-ongoing"},
		{"4.00", tmid + "2", tmBody(`"target-protocol":[6]`, someTraffic), "must have"},
		{"4.00", tmid + "2", tmBody(prefix("203.0.113.0/24"), ""), "203.0.113.0"},
		{"4.00", tmid + "2", tmBody(`"mid-list":[9]`, ""), "no such mitigation"},
		{"4.00", tmid + "2", tmBody(own, `,"tmid":2`), "path"},
		{"4.00", tmid + "2", tmBody(own, `},{"target":{`+own+`}`+someTraffic), "not both"},
		{"4.00", tmid + "2", tmBody(own, strings.Repeat(`},{"target":{`+own+`}`, maxTargets)), "1 to 32"},
		{"4.00", tmid + "2", tmBody(own, `,"total-traffic":`+fmt.Sprintf(twoRates, 9000)), "differ"},
		{"4.00", tmid + "2", tmBody(own, `,"attack-detail":[{"vendor-id":1,"attack-id":1,"start-time":"9","end-time":"8"}]`), "before it starts"},
		{"4.00", tmid + "2", tmBody(own, `,"attack-detail":[{"vendor-id":1,"attack-id":1,"description-lang":"en_US"}]`), "language tag"},
	} {
		contains(t, d.Want(c[0], codes.PUT, c[1], c[2]).Text, c[3])
	}
	for _, query := range []string{
		"source-port=65536", "source-icmp-type=256", "colour=red", "target-port=", "target-port=65536", "target-port=9-8", "target-protocol=6,", "target-protocol=256", "mid=-1",
		"target-prefix=198.51.100.1", "target-fqdn=a.*.example", "target-uri=https://a*.example/", "c=x", "c=a&c=n", "mid=1" + strings.Repeat(",1", maxQueryValues),
	} {
		d.Want("4.00", codes.GET, "tm/cuid=abc?"+query, "")
	}
	d.Want("4.00", codes.GET, "tm-setup/cuid=abc?mid=1", "")
	d.Want("4.05", codes.POST, tmid+"1", "")
	if after := state(); after != before {
		t.Errorf("got  %s\nwant %s", after, before)
	}
	d.Want("2.04", codes.PUT, tmid+"2", tmBody(own, `,"total-traffic":`+fmt.Sprintf(twoRates, 10_050)))
}

func TestLimits(t *testing.T) {
	d := newDoor(t, "tcp")
	host := func(n int) string { return prefix(fmt.Sprintf("198.51.100.%d/32", n)) }
	d.Want("2.04", codes.PUT, tmid+"200", tmBody(host(200), someTraffic))
	for n := range maxFiled {
		d.Want("2.01", codes.PUT, fmt.Sprint(tsid, n), baselineBody(host(n)))
		d.Want("2.04", codes.PUT, fmt.Sprint(tmid, n), tmBody(host(n), ""))
	}
	d.Want("4.04", codes.GET, tmid+"200", "")
	d.Want("5.03", codes.PUT, tsid+"100", baselineBody(host(100)))
	d.Want("5.03", codes.PUT, tmid+"100", tmBody(host(100), ""))
	d.Want("2.01", codes.PUT, tsid+"100", baselineBody(host(1)))

	// Long requests fill the bytes before the count.
	var codesSeen []string
	for n := range 10 {
		var pipes []string
		for link := range 15 {
			pipes = append(pipes, fmt.Sprintf("%d-%01000d 1 bit-ps", n, link))
		}
		codesSeen = append(codesSeen, d.Do(codes.PUT, fmt.Sprint("tm-setup/cuid=long/tsid=", n), pipesBody(pipes...)).Code)
	}
	if slices.Index(codesSeen, "5.03") != 8 {
		t.Errorf("got %s", codesSeen)
	}

	for n := range 14 {
		d.Want("2.01", codes.PUT, fmt.Sprintf("tm-setup/cuid=%d/tsid=1", n), configBody(reportsOn))
	}
	d.Want("5.03", codes.PUT, "tm-setup/cuid=one-more/tsid=1", configBody(reportsOn))
	d.Want("2.02", codes.DELETE, "tm-setup/cuid=long", "")
	d.Want("2.01", codes.PUT, "tm-setup/cuid=one-more/tsid=1", configBody(reportsOn))
}

func TestWhatAClientSeesIsLoggedByItsOwnNames(t *testing.T) {
	d := newDoor(t, "tcp")
	if err := d.service.ChangeMapping(t.Context(), abc(), func([]Vendor) ([]Vendor, error) {
		return []Vendor{{ID: 345, Attacks: []Attack{{1, "DNS\nreflection"}}}}, nil
	}); err != nil {
		t.Fatal(err)
	}
	report := tmBody(prefix("198.51.100.7/32"), someTraffic+`,"attack-detail":[{"vendor-id":345,"attack-id":1,"attack-severity":"high"},{"vendor-id":9,"attack-id":1}]`)
	d.Want("2.04", codes.PUT, tmid+"1", report)
	d.Want("2.04", codes.PUT, tmid+"1", report)

	const path, scope = "mitigate/cuid=abc/mid=1", `"target-prefix":["198.51.100.7/32"],"lifetime":600`
	const update = scope + `,"attack-status":1,"ietf-dots-telemetry:total-attack-traffic":[{"unit":"byte-ps","current-g":"7"},{"unit":"bit-ps","current-g":"%d"}]`
	d.Want("2.01", codes.PUT, path, dotstest.Scope(scope))
	d.Want("4.00", codes.PUT, path, dotstest.Scope(update, 7), dotstest.IfMatch())
	d.Want("2.04", codes.PUT, path, dotstest.Scope(update, 56), dotstest.IfMatch())
	contains(t, d.logged(), `tmid=1 target=[198.51.100.7/32] traffic="[900 megabit-ps]" attacks="[DNS\nreflection (high) attack 1 of vendor 9 (unknown)]"`,
		`mid=1 traffic="[7 byte-ps 56 bit-ps]"`)
	if lines := strings.Count(d.logged(), "\n"); lines != 2 {
		t.Errorf("the log has %d lines", lines)
	}
	for range 2 * maxLogged {
		d.Want("2.04", codes.PUT, path, dotstest.Scope(update, 56), dotstest.IfMatch())
	}
	if lines := strings.Count(d.logged(), "\n"); lines != maxLogged {
		t.Errorf("a flood of reports leaves %d lines", lines)
	}
}

func TestNamesInQueries(t *testing.T) {
	target := dots.Target{FQDNs: []string{"www.campus.example"}, URIs: []string{"https://shop.campus.example/"}, Aliases: []string{"web"}}
	for option, want := range map[string]bool{
		"target-fqdn=WWW.Campus.Example.": true, "target-fqdn=*.campus.example": true, "target-fqdn=*.pus.example": false, "target-fqdn=campus.example": false,
		"target-uri=https://*.campus.example": true, "target-uri=*.campus.example": true, "target-uri=http://shop.campus.example/": false,
		"target-alias=mail,web": true, "alias-name=Web": false,
	} {
		if q, err := parseQuery([]string{option}); err != nil || q.selects(target, nil, nil) != want {
			t.Errorf("%s: want %t (%v)", option, want, err)
		}
	}
}
