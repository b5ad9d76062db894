package wire

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/testenv"
)

func fromHex(t *testing.T, digits string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(digits, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func converted(t *testing.T, text string) []byte {
	t.Helper()
	data, err := FromJSON([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func scope(members string) string {
	return `{"ietf-dots-signal-channel:mitigation-scope":{"scope":[{` + members + `}]}}`
}

func TestBytes(t *testing.T) {
	prefix := hex.EncodeToString([]byte("192.0.2.0/24"))
	for digits, m := range map[string]Message{
		"a1 01 a1 02 81 a5 06 81 6c" + prefix + " 07 81 a1 08 00 0a 82 06 11 0e 20 182d f4": Scoped(Scope{
			Target:   Target{Prefixes: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}, Ports: []PortRange{{}}, Protocols: []uint8{6, 17}},
			Lifetime: new(int64(Indefinite)), Trigger: new(false),
		}),
		"a1 01 a1 02 81 a3 05 00 10 02 1819 1b ffffffffffffffff": Scoped(Scope{MID: new(uint32(0)), Status: Mitigating, BytesDropped: new(^uint64(0))}),
		"a1 1831 a1 1833 f4":                            {Heartbeat: &Heartbeat{}},
		"a1 181e a1 182c a1 1828 a1 182b c4 82 21 1896": {Config: &Config{Idle: &Settings{AckRandomFactor: DecimalSetting{Current: new(Decimal(150))}}}},
	} {
		want := fromHex(t, digits)
		if got := Encode(m); !slices.Equal(got, want) {
			t.Errorf("got %x, want %x", got, want)
		}
		for _, data := range [][]byte{want, append(fromHex(t, "d9 010f"), want...)} {
			if got, err := Decode(data); err != nil || !reflect.DeepEqual(got, m) {
				t.Errorf("%x: got %+v, %v", data, got, err)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	const timeout = "a1 181e a1 182c a1 1827 a1 182b "
	for input, says := range map[string]string{
		"":                                      "empty",
		"80":                                    "must be a CBOR map",
		"a1 1831":                               "malformed",
		"a0 00":                                 "extraneous",
		"a1 1831 a2 1833 f4 1833 f5":            "duplicate",
		"a1 6131 a0":                            "unsigned integer",
		"a1 1831 a1 1833 f6":                    "true or false",
		"a1 01 a1 02 81 a1 0a 41 06":            "must be an array",
		"a1 01 a1 02 81 a1 0d 81 61 ff":         "UTF-8",
		"a1 01 a1 02 81 a1 0e f9 3c00":          "must be an integer",
		"a1 01 a1 02 9a ffffffff":               "malformed",
		"a1 01 bb ffffffffffffffff":             "malformed",
		"a1 01 7b 7fffffffffffffff":             "malformed",
		"a1 01 bf 02 9f":                        "malformed",
		"a2 01 a0 1801 a0":                      "duplicate",
		"a1 a0 00":                              "malformed",
		strings.Repeat("c6", 900) + "a0":        "nested",
		"a1 01" + strings.Repeat("81", 900):     "nested",
		strings.Repeat("00", MaxRequest+1):      "limit is 16384",
		timeout + "02":                          "decimal fraction",
		timeout + "c4 82 22 01":                 "two decimal places",
		timeout + "c4 82 12 1b7fffffffffffffff": "64 bits",

		scope(`"127":1`):                                               "key 127 is unknown",
		scope(`"256":1`):                                               "key 256 is unknown",
		scope(`"16383":1`):                                             "key 16383 is unknown",
		scope(`"peer-hb-status":true`):                                 "does not belong",
		scope(`"source-prefix":"::/0"`):                                "does not belong",
		scope(`"target-prefix":[]`):                                    "target-prefix: may not be empty",
		scope(`"target-prefix":[null]`):                                "null",
		scope(`"target-fqdn":[""]`):                                    "may not be empty",
		scope(`"target-prefix":["::1"]`):                               "not a prefix",
		scope(`"target-protocol":[256]`):                               "8 bits",
		scope(`"lifetime":-2`):                                         "lifetime -2",
		scope(`"lifetime":4294967296`):                                 "32-bit",
		scope(`"lifetime":"5"`):                                        "must be an integer",
		scope(`"attack-status":0`):                                     "not from 1 to 2",
		scope(`"attack-status":3`):                                     "not from 1 to 2",
		scope(`"target-uri":["` + strings.Repeat("u", 1025) + `"]`):    "limit is 1024",
		scope(`"target-port-range":[{"upper-port":1}]`):                "lower-port (key 8) is missing",
		scope(`"target-port-range":[{"lower-port":65536}]`):            "16 bits",
		scope(`"target-port-range":[{"lower-port":2,"upper-port":1}]`): "below",
		scope(`"target-port-range":[{"lower-port":1},{"lower-port":1,"upper-port":2}]`): "two entries",
		scope(`"32770":[{"lower-type":2,"upper-type":1}]`):                              "below",
		`{"49":{"peer-hb-status":true},"30":{}}`:                                        "more than one kind",
	} {
		var data []byte
		if strings.HasPrefix(input, "{") {
			data = converted(t, input)
		} else {
			data = fromHex(t, input)
		}
		if _, err := Decode(data); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%.100s: got %v, want %q", input, err, says)
		}
	}
}

func TestWhatIsTolerated(t *testing.T) {
	m, err := Decode(converted(t, scope(`"target-prefix":["192.0.2.11/28"],"255":[],"16384":{},"ietf-dots-robust-trans:max-payloads":{}`)))
	if err != nil || m.Mitigation.Scopes[0].Prefixes[0].String() != "192.0.2.0/28" {
		t.Errorf("got %+v, %v", m, err)
	}
	for _, fraction := range []string{"82 00 02", "82 20 14", "82 22 1907d0"} {
		m, err := Decode(fromHex(t, "a1 181e a1 182c a1 1827 a1 182b c4"+fraction))
		if err != nil || m.Config.Idle.AckTimeout.Current.String() != "2.00" {
			t.Errorf("%s: got %+v, %v", fraction, m, err)
		}
	}
	m, err = DecodeAnswer(converted(t, scope(`"target-fqdn":[],"target-uri":null,"status":9`)))
	if err != nil || m.Mitigation.Scopes[0].Status.String() != "9" {
		t.Errorf("got %+v, %v", m, err)
	}
}

func TestJSON(t *testing.T) {
	want := converted(t, `{"peak-g":"7","unit":"megabit-ps","low-percentile":"5.50","port":1,"999":true}`)
	if got := converted(t, "\uFEFF"+`{"peak-g":7,"unit":8,"low-percentile":5.5,"200":1,"999":true}`+"\r\n"); !slices.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
	text, err := ToJSON(want)
	if got := strings.Join(strings.Fields(string(text)), ""); got != `{"999":true,"low-percentile":"5.50","peak-g":"7","port":1,"unit":"megabit-ps"}` {
		t.Errorf("got %s, %v", got, err)
	}
	for _, bad := range []string{``, `[]`, `null`, `{} {}`, `{"colour":1}`, `{"unit":"furlong"}`, `{"port":1.5}`, `{"low-percentile":1.234}`} {
		if _, err := FromJSON([]byte(bad)); err == nil {
			t.Errorf("%s was taken", bad)
		}
	}
}

// The table and the structs are written apart, so each checks the other.
func TestStructsFitTheTable(t *testing.T) {
	used := map[uint64]bool{}
	var walk func(reflect.Type)
	walk = func(parent reflect.Type) {
		seen := map[uint64]bool{}
		for _, f := range fieldsOf(reflect.New(parent).Elem()) {
			p, known := parameterOf(f.key)
			leaf := f.value.Type()
			for leaf.Kind() == reflect.Pointer || leaf.Kind() == reflect.Slice {
				leaf = leaf.Elem()
			}
			named := leaf.Kind() == reflect.Uint8 && leaf.PkgPath() != ""
			if !known || seen[f.key] || p.form == wide != (leaf.Kind() == reflect.Uint64) || p.form == decimal != (leaf.Name() == "Decimal") || named != (p.values != "") {
				t.Errorf("%v has a %v for %+v", parent, leaf, p)
			}
			seen[f.key], used[f.key] = true, true
			if named {
				if name := fmt.Sprint(reflect.ValueOf(1).Convert(leaf)); name != p.values.name(1) {
					t.Errorf("%v calls 1 %q", leaf, name)
				}
			} else if leaf.Kind() == reflect.Struct && leaf.PkgPath() == parent.PkgPath() {
				walk(leaf)
			}
		}
	}
	walk(reflect.TypeFor[Message]())
	for _, p := range parameters {
		if used[p.key] == strings.HasPrefix(p.name, blocksModule) {
			t.Errorf("%s: used is %v", p.name, used[p.key])
		}
	}
}

func TestCorpusBodies(t *testing.T) {
	files, _ := filepath.Glob(testenv.Corpus(t, "dots", "signal") + "/*.json")
	if len(files) == 0 {
		t.Fatal("there are no bodies")
	}
	dice := rand.New(rand.NewPCG(1, 2))
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		data := converted(t, string(text))
		m, err := Decode(data)
		if name := filepath.Base(file); (err != nil) != (name == "config-stray-key.json") {
			t.Errorf("%s: %v", name, err)
		} else if changes := err != nil || strings.Contains(name, "robust") || strings.Contains(name, "tm-report"); !changes && !slices.Equal(Encode(m), data) {
			t.Errorf("%s: got %x, want %x", name, Encode(m), data)
		}
		if printed, err := ToJSON(data); err != nil || !slices.Equal(converted(t, string(printed)), data) {
			t.Errorf("%s: printed as %s, %v", file, printed, err)
		}
		// Whatever damage is taken must mean the same when it is encoded again.
		for range testenv.Rounds(200) {
			damaged := slices.Clone(data)
			damaged[dice.IntN(len(damaged))] = byte(dice.Uint32())
			if m, err := Decode(damaged); err == nil {
				if again, err := Decode(Encode(m)); err != nil || !reflect.DeepEqual(again, m) {
					t.Errorf("%x: got %+v, %v", damaged, again, err)
				}
			}
		}
	}
}
