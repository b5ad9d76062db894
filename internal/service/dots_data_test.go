package service_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/mudroom/mudroom/internal/testpki"
)

func TestTheDOTSDataChannelAdmitsOnlyPresentCustomers(t *testing.T) {
	r := newRig(t, "")
	ca := testpki.NewCA(t, "DOTS CA")
	own, soc := ca.NewSigner("dots", testpki.Hosts("127.0.0.1")), ca.NewSigner("soc")
	revoke := func(revoked ...*testpki.Identity) {
		r.write("ca.crl", string(pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: ca.Revoke(revoked...).Raw})))
	}
	revoke()
	r.write("ca.pem", string(ca.PEM()))
	r.write("dots.pem", string(own.PEM())+string(own.KeyPEM()))
	r.writeSite("dots: {data: '127.0.0.1:0', cert: dots.pem, key: dots.pem, client-ca: ca.pem, crls: ca.crl, customers: {common-name: soc, prefixes: 10.20.0.0/16}}")
	r.restart(0)
	_, data := r.DOTS().Addresses()

	// asker's requests share one connection. It returns 0 if it gets none.
	asker := func(id *testpki.Identity) func() int {
		config := &tls.Config{RootCAs: x509.NewCertPool(), GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &tls.Certificate{Certificate: [][]byte{id.Cert.Raw}, PrivateKey: id.Key}, nil
		}}
		config.RootCAs.AddCert(ca.Cert)
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: config}}
		t.Cleanup(client.CloseIdleConnections)
		return func() int {
			answer, err := client.Do(must(http.NewRequestWithContext(t.Context(), http.MethodGet, fmt.Sprintf("https://%s/restconf", data[0]), http.NoBody)))
			if err != nil {
				return 0
			}
			defer answer.Body.Close()
			must(io.Copy(io.Discard, answer.Body))
			return answer.StatusCode
		}
	}
	customer, stranger, impostor := asker(soc), asker(ca.NewSigner("other")), asker(testpki.NewCA(t, "DOTS CA").NewSigner("soc"))
	same(t, listed(stranger(), impostor(), customer()), "[403 0 200]")
	revoke(soc)
	same(t, listed(customer(), customer()), "[403 0]")

	r.write("ca.crl", "damaged")
	r.refuses("ca.crl")
	same(t, customer(), "0")
}
