package openhybrid

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func readText(t *testing.T, text, column string) (string, error) {
	path := filepath.Join(t.TempDir(), "list")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	listed, err := ReadList(path, column)
	return join(listed), err
}

func TestListsAsPeopleSaveThem(t *testing.T) {
	const want = "192.0.2.1,2001:db8::/32"
	for _, text := range []string{
		"\uFEFF# from the 3rd\r\n192.0.2.1 # 192.0.2.9\r\n\r\n2001:DB8::/32",
		"; a feed, address, and more\n;192.0.2.9\n192.0.2.1/32 ; case 7, 192.0.2.9\n2001:db8::/32\t; case 8\n",
		"192.0.2.1;2001:db8::/32;", "192.0.2.1; 2001:db8::/32", "192.0.2.1 ; 2001:db8::/32",
		"\"192.0.2.1\",,\n,,\n\u200b2001:db8::/32\u00a0,,",
		"IP Address\n192.0.2.1 # one\n\nIP Address\n2001:db8::/32",
		"ip,why\n192.0.2.1,\"seen with\n192.0.2.9, twice\"\n,\n# 192.0.2.9,old\n2001:db8::/32",
		"sep=;\nAttackers;;\n;Src_IP;dst_ip\n0;192.0.2.1;192.0.2.9\n1;2001:db8::/32;192.0.2.9;\n",
		"why\tcidr\n\t192.0.2.1\na, b\t2001:db8::/32\n",
	} {
		if got, err := readText(t, text, ""); got != want || err != nil {
			t.Errorf("%q: %s, %v", text, got, err)
		}
	}
	if got, err := readText(t, "ip,Far end\n192.0.2.9,192.0.2.1\n192.0.2.9,2001:db8::/32", "far-end"); got != want || err != nil {
		t.Errorf("by column: %s, %v", got, err)
	}
}

func TestListsAreNeverGuessedAt(t *testing.T) {
	for text, want := range map[string]string{
		"# none\n":                            "list: it holds no address",
		"ip,why\n":                            "list: it holds no address",
		"192.0.2.1\n192.0.2.2 ; 192.0.2.300":  `list:2: "192.0.2.300" is not`,
		"192.0.2.1;bad.example":               `list:1: "bad.example" is not`,
		"192.0.2.1\nip\n192.0.2.2":            `list:2: "ip" is not`,
		"from,to\n192.0.2.1,192.0.2.9":        "with --column",
		"192.0.2.1 - 192.0.2.9":               `"-" is not`,
		"192.0.2.0 255.255.255.0":             "255.255.255.0 looks like a mask",
		"192.0.2.0 0.0.0.255":                 "0.0.0.255 looks like a mask",
		"network,Prefix length\n192.0.2.0,24": `list:1: the column "Prefix length" would be lost`,
		"\nip,network\n192.0.2.1,192.0.2.0":   `list:2: both "ip" and "network"`,
		"ip,why\n192.0.2.1,192.0.2.2,a":       "list:2: the row has more cells",
		"why,ip\n\na":                         `list:3: the row has nothing under "ip"`,
		"ip,why\n192.0.2.1,\"a\n192.0.2.2,b":  "list:2: extraneous or missing \"",
	} {
		if got, err := readText(t, text, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %s, %v; want %q", text, got, err, want)
		}
	}
	if _, err := readText(t, "ip\n192.0.2.1", "source"); err == nil || !strings.Contains(err.Error(), `the column "source"`) {
		t.Errorf("a missing column: %v", err)
	}
}
