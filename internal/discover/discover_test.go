package discover

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"image"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/testenv"
)

func TestCorpus(t *testing.T) {
	signers := map[string]string{
		"idevid.pem":       "CN=Eliot Lear,emailAddress=ascertia@ofcourseimright.com,C=CH",
		"iot_dev_cert.pem": "mudfs.example.com",
	}
	for _, row := range testenv.Expected(t, "wire") {
		if strings.HasSuffix(row["file"], ".txt") {
			continue // RADIUS attributes are no input of this package.
		}
		t.Run(row["file"], func(t *testing.T) {
			source, _, _ := strings.Cut(strings.ReplaceAll(row["file"], "_", "-"), "-")
			if signers[row["file"]] != "" {
				source = "x509"
			}
			var want []string
			if row["url"] != "-" {
				want = []string{fmt.Sprintf("%s %s [%s] %s", row["mac"], row["url"], strings.Trim(row["ip"], "-"), source)}
			}
			for _, s := range expect(t, must(os.ReadFile(testenv.Corpus(t, "wire", row["file"]))), want) {
				if s.Signer.String() != signers[row["file"]] {
					t.Errorf("the signer is %q", s.Signer)
				}
			}
		})
	}
}

func TestWhatIsNotRead(t *testing.T) {
	for text, cause := range map[string]string{
		"": "empty",
		"mac,mud_url\n" + lampMAC + "," + lampURL:              "not a pcap",
		lampURL + "," + lampMAC:                                "not a pcap",
		lampURL + "\nmac,mud_url\n":                            "not a pcap",
		"0200.5e10.000a;" + lampURL:                            "not a pcap",
		"mac,certificate\n1,\"\n-----BEGIN CERTIFICATE-----\n": "not a pcap",
		"mac,label\n1," + labelText(lampURL, lampMAC):          "not a pcap",
		"\xff\xfem\x00a\x00c\x00":                              "not a pcap",
		"\x28\xb5\x2f\xfd":                                     "unpack it first",
		"\x00\x00\x00\x18ftypheic":                             "save it as PNG or JPEG",
	} {
		if Recognizes([]byte(text)) {
			t.Errorf("%q is recognised", text)
		}
		expectError(t, []byte(text), cause)
	}
}

// asSaved returns text as editors, mail and Windows leave it.
func asSaved(text string) [][]byte {
	wide := func(order unicode.Endianness, mark unicode.BOMPolicy) []byte {
		return must(unicode.UTF16(order, mark).NewEncoder().Bytes([]byte(text)))
	}
	return [][]byte{
		[]byte(text), []byte("\ufeff" + text), []byte(strings.ReplaceAll(text, "\n", "\r\n")), []byte(strings.ReplaceAll(text, "\n", "\r")),
		[]byte("\n  " + strings.ReplaceAll(text, "\n", " \n\n  ")), []byte(strings.TrimSpace(text)),
		wide(unicode.LittleEndian, unicode.UseBOM), wide(unicode.BigEndian, unicode.IgnoreBOM),
	}
}

func TestLabelsAsText(t *testing.T) {
	text := "]Q1" + labelText(cameraURL, cameraMAC) + labelText(lampURL, "02:00:5E:\n10:00:0A") + "\nQR-Code:" + lamp2URL + "\n"
	for _, file := range asSaved(text) {
		expect(t, file, []string{"- " + lamp2URL + " [] qr", lamp("", "qr"), cameraMAC + " " + cameraURL + " [] qr"})
	}
	for padding := range len(lampURL) + 1 {
		expect(t, []byte(strings.Repeat(" ", padding)+strings.Repeat(lampURL+"\n", 200)), []string{"- " + lampURL + " [] qr"})
	}
	expect(t, []byte(labelText("ftp://a", cameraMAC)+"\n"+labelText(lampURL, lampMAC)), []string{lamp("", "qr")}, "label 1, "+cameraMAC+": the label's URL")
}

const opensslConfig = `
[req]
distinguished_name = signer
[thing]
1.3.6.1.5.5.7.1.25 = ASN1:IA5STRING:` + lampURL + `
1.3.6.1.5.5.7.1.30 = ASN1:SEQUENCE:signer
subjectAltName = critical,otherName:1.3.6.1.5.5.7.8.4;SEQUENCE:module
[module]
type = OID:1.3.6.1.4.1.32473.1
serial = OCTETSTRING:` + lampMAC + `
[signer]
part = SET:part
[part]
attribute = SEQUENCE:attribute
[attribute]
type = OID:commonName
value = PRINTABLESTRING:Lights Signer
[plain]
basicConstraints = CA:true
`

func TestCertificatesFromOpenSSL(t *testing.T) {
	dir := t.TempDir()
	must(0, os.WriteFile(filepath.Join(dir, "config"), []byte(opensslConfig), 0o600))
	openssl := func(input string, args ...string) string {
		command := exec.CommandContext(t.Context(), testenv.Program(t, "openssl"), args...)
		command.Dir, command.Stdin = dir, strings.NewReader(input)
		return string(must(command.Output()))
	}
	key := openssl("", "genpkey", "-algorithm", "EC", "-pkeyopt", "ec_paramgen_curve:P-256")
	must(0, os.WriteFile(filepath.Join(dir, "key"), []byte(key), 0o600))
	issue := func(subject, extensions string) string {
		return openssl("", "req", "-x509", "-config", "config", "-key", "key", "-subj", subject, "-extensions", extensions)
	}
	thing, signer := issue("/O=Lights/CN=Lamp", "thing"), issue("/CN=lights signer", "plain")
	thingDER := openssl(thing, "x509", "-outform", "DER")
	signerBlock, _ := pem.Decode([]byte(signer))

	want := []string{lamp("", "x509")}
	for _, file := range append(asSaved(thing), []byte(thingDER), append(bytes.Clone(signerBlock.Bytes), thingDER...), []byte(key+signer+thing),
		[]byte(openssl(thing, "x509", "-text")), []byte(openssl(thing, "x509", "-addtrust", "clientAuth"))) {
		for _, s := range expect(t, file, want) {
			if !s.Signer.Matches(must(x509.ParseCertificate(signerBlock.Bytes))) || s.Signer.Matches(must(x509.ParseCertificate([]byte(thingDER)))) {
				t.Errorf("the signer %q matches wrongly", s.Signer)
			}
		}
	}
	expect(t, []byte(signer), nil)
	expect(t, []byte(issue("/serialNumber="+cameraMAC, "thing")), []string{"- " + lampURL + " [] x509"})
	expect(t, []byte(signer[:200]+"\n"+thing), want, "certificate 1 cannot be read: it is cut short")
	expectError(t, []byte(thing[:200]), "certificate 1 cannot be read")
	expectError(t, []byte(thingDER[:200]), "certificate 1 cannot be read")
	expectError(t, []byte(key), "no CERTIFICATE block")
	expectError(t, []byte(openssl(key+thing, "pkcs12", "-export", "-passout", "pass:")), "export its certificates as PEM")
	expectError(t, append([]byte(thing), bytes.Repeat([]byte{'\n'}, maxTextMiB<<20)...), "limit of 64 MiB")
}

func FuzzRead(f *testing.F) {
	f.Add(pcapOf(v4(request, lampMAC, "10.20.5.1", lampURL), v4(ack, lampMAC, "10.20.5.1", ""), v4(ack, cameraMAC, "10.20.5.2", ""), lldpFrame(cameraMAC, cameraURL)))
	f.Add(pcapOf(v6(request6, lampMAC, "", lampURL), v6(reply6, lampMAC, "2001:db8::a", ""), lldpFrame(lampMAC, cameraURL)))
	f.Add([]byte(labelText(lampURL, lampMAC) + "\n" + cameraURL))
	f.Add([]byte("-----BEGIN CERTIFICATE-----\nMIIAAA==\n-----END CERTIFICATE-----\n"))
	f.Add([]byte("\x30\x81\x80" + strings.Repeat("\x30\x02\x05\x00", 32)))
	f.Add(pngOf(image.NewGray(image.Rect(0, 0, 24, 24))))
	f.Fuzz(func(t *testing.T, file []byte) {
		sightings, err := new(Survey).Read(bytes.NewReader(file), func(string) {})
		if err == nil && !Recognizes(file) {
			t.Error("a file was read but not recognised")
		}
		var addresses []netip.Addr
		for i, s := range sightings {
			inOrder := i == 0 || s.MAC == acl.MAC{} && sightings[i-1].MAC == s.MAC || bytes.Compare(sightings[i-1].MAC[:], s.MAC[:]) < 0
			if s.URL.IsZero() || !inOrder || slices.ContainsFunc(s.Addresses, func(a netip.Addr) bool { return slices.Contains(addresses, a) }) {
				t.Errorf("bad row %d in %q", i, describe(sightings))
			}
			addresses = append(addresses, s.Addresses...)
		}
	})
}
