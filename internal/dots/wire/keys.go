package wire

import (
	"cmp"
	"slices"
	"strconv"
)

const (
	signalModule    = "ietf-dots-signal-channel:"
	controlModule   = "ietf-dots-signal-control:"
	telemetryModule = "ietf-dots-telemetry:"
	callHomeModule  = "ietf-dots-call-home:"
	blocksModule    = "ietf-dots-robust-trans:"
)

// form is how a leaf's JSON differs from its CBOR (RFC 7951, section 6).
type form uint8

const (
	plain form = iota
	wide       // a 64-bit number, which JSON quotes
	decimal
)

// parameter is a row of IANA's "DOTS Signal Channel CBOR Key Values".
type parameter struct {
	key    uint64
	name   string
	form   form
	values enumeration
}

func parameterOf(key uint64) (parameter, bool) {
	i, found := slices.BinarySearchFunc(parameters[:], key, func(p parameter, key uint64) int { return cmp.Compare(p.key, key) })
	if !found {
		return parameter{key: key, name: strconv.FormatUint(key, 10)}, false
	}
	return parameters[i], true
}

// mustUnderstand reports whether a message that has this key is void to a
// receiver that does not know it (RFC 9132, section 10.6.1.1).
func mustUnderstand(key uint64) bool {
	return key >= 1 && key <= 127 || key >= 256 && key <= 16383
}

// parameters is sorted by key.
var parameters = [...]parameter{
	{key: 1, name: signalModule + "mitigation-scope"},
	{key: 2, name: "scope"},
	{key: 3, name: "cdid"},
	{key: 4, name: "cuid"},
	{key: 5, name: "mid"},
	{key: 6, name: "target-prefix"},
	{key: 7, name: "target-port-range"},
	{key: 8, name: "lower-port"},
	{key: 9, name: "upper-port"},
	{key: 10, name: "target-protocol"},
	{key: 11, name: "target-fqdn"},
	{key: 12, name: "target-uri"},
	{key: 13, name: "alias-name"},
	{key: 14, name: "lifetime"},
	{key: 15, name: "mitigation-start", form: wide},
	{key: 16, name: "status", values: statusNames},
	{key: 17, name: "conflict-information"},
	{key: 18, name: "conflict-status", values: conflictStatusNames},
	{key: 19, name: "conflict-cause", values: conflictCauseNames},
	{key: 20, name: "retry-timer"},
	{key: 21, name: "conflict-scope"},
	{key: 22, name: "acl-list"},
	{key: 23, name: "acl-name"},
	{key: 24, name: "acl-type"},
	{key: 25, name: "bytes-dropped", form: wide},
	{key: 26, name: "bps-dropped", form: wide},
	{key: 27, name: "pkts-dropped", form: wide},
	{key: 28, name: "pps-dropped", form: wide},
	{key: 29, name: "attack-status", values: attackStatusNames},
	{key: 30, name: signalModule + "signal-config"},
	{key: 31, name: "sid"},
	{key: 32, name: "mitigating-config"},
	{key: 33, name: "heartbeat-interval"},
	{key: 34, name: "max-value"},
	{key: 35, name: "min-value"},
	{key: 36, name: "current-value"},
	{key: 37, name: "missing-hb-allowed"},
	{key: 38, name: "max-retransmit"},
	{key: 39, name: "ack-timeout"},
	{key: 40, name: "ack-random-factor"},
	{key: 41, name: "max-value-decimal", form: decimal},
	{key: 42, name: "min-value-decimal", form: decimal},
	{key: 43, name: "current-value-decimal", form: decimal},
	{key: 44, name: "idle-config"},
	{key: 45, name: "trigger-mitigation"},
	{key: 46, name: signalModule + "redirected-signal"},
	{key: 47, name: "alt-server"},
	{key: 48, name: "alt-server-record"},
	{key: 49, name: signalModule + "heartbeat"},
	{key: 50, name: "probing-rate"},
	{key: 51, name: "peer-hb-status"},
	{key: 52, name: "activation-type", values: activationNames},
	{key: 53, name: controlModule + "acl-list"},
	{key: 128, name: "tsid"},
	{key: 129, name: "telemetry"},
	{key: 130, name: "low-percentile", form: decimal},
	{key: 131, name: "mid-percentile", form: decimal},
	{key: 132, name: "high-percentile", form: decimal},
	{key: 133, name: "unit-config"},
	{key: 134, name: "unit", values: unitNames},
	{key: 135, name: "unit-status"},
	{key: 136, name: "total-pipe-capacity"},
	{key: 137, name: "link-id"},
	{key: 138, name: "pre-or-ongoing-mitigation"},
	{key: 139, name: "total-traffic-normal"},
	{key: 140, name: "low-percentile-g", form: wide},
	{key: 141, name: "mid-percentile-g", form: wide},
	{key: 142, name: "high-percentile-g", form: wide},
	{key: 143, name: "peak-g", form: wide},
	{key: 144, name: "total-attack-traffic"},
	{key: 145, name: "total-traffic"},
	{key: 146, name: "total-connection-capacity"},
	{key: 147, name: "connection", form: wide},
	{key: 148, name: "connection-client", form: wide},
	{key: 149, name: "embryonic", form: wide},
	{key: 150, name: "embryonic-client", form: wide},
	{key: 151, name: "connection-ps", form: wide},
	{key: 152, name: "connection-client-ps", form: wide},
	{key: 153, name: "request-ps", form: wide},
	{key: 154, name: "request-client-ps", form: wide},
	{key: 155, name: "partial-request-max", form: wide},
	{key: 156, name: "partial-request-client-max", form: wide},
	{key: 157, name: "total-attack-connection"},
	{key: 158, name: "connection-c"},
	{key: 159, name: "embryonic-c"},
	{key: 160, name: "connection-ps-c"},
	{key: 161, name: "request-ps-c"},
	{key: 162, name: "attack-detail"},
	{key: 163, name: "id"},
	{key: 164, name: "attack-id"},
	{key: 165, name: "attack-description"},
	{key: 166, name: "attack-severity", values: severityNames},
	{key: 167, name: "start-time", form: wide},
	{key: 168, name: "end-time", form: wide},
	{key: 169, name: "source-count"},
	{key: 170, name: "top-talker"},
	{key: 171, name: "spoofed-status"},
	{key: 172, name: "partial-request-c"},
	{key: 173, name: "total-attack-connection-protocol"},
	{key: 174, name: "baseline"},
	{key: 175, name: "current-config"},
	{key: 176, name: "max-config-values"},
	{key: 177, name: "min-config-values"},
	{key: 178, name: "supported-unit-classes"},
	{key: 179, name: "server-originated-telemetry"},
	{key: 180, name: "telemetry-notify-interval"},
	{key: 181, name: "tmid"},
	{key: 182, name: "measurement-interval", values: intervalNames},
	{key: 183, name: "measurement-sample", values: sampleNames},
	{key: 184, name: "talker"},
	{key: 185, name: "source-prefix"},
	{key: 186, name: "mid-list"},
	{key: 187, name: "source-port-range"},
	{key: 188, name: "source-icmp-type-range"},
	{key: 189, name: "target"},
	{key: 190, name: "capacity", form: wide},
	{key: 191, name: "protocol"},
	{key: 192, name: "total-traffic-normal-per-protocol"},
	{key: 193, name: "total-traffic-normal-per-port"},
	{key: 194, name: "total-connection-capacity-per-port"},
	{key: 195, name: "total-traffic-protocol"},
	{key: 196, name: "total-traffic-port"},
	{key: 197, name: "total-attack-traffic-protocol"},
	{key: 198, name: "total-attack-traffic-port"},
	{key: 199, name: "total-attack-connection-port"},
	{key: 200, name: "port"},
	{key: 201, name: "supported-query-type", values: queryTypeNames},
	{key: 202, name: "vendor-id"},
	{key: 203, name: telemetryModule + "telemetry-setup"},
	{key: 204, name: telemetryModule + "total-traffic"},
	{key: 205, name: telemetryModule + "total-attack-traffic"},
	{key: 206, name: telemetryModule + "total-attack-connection"},
	{key: 207, name: telemetryModule + "attack-detail"},
	{key: 208, name: telemetryModule + "telemetry"},
	{key: 209, name: "current-g", form: wide},
	{key: 210, name: "description-lang"},
	{key: 32768, name: callHomeModule + "source-prefix"},
	{key: 32769, name: callHomeModule + "source-port-range"},
	{key: 32770, name: callHomeModule + "source-icmp-type-range"},
	{key: 32771, name: "lower-type"},
	{key: 32772, name: "upper-type"},
	{key: 32773, name: callHomeModule + "alt-ch-client"},
	{key: 32774, name: callHomeModule + "alt-ch-client-record"},
	{key: 32775, name: callHomeModule + "ttl"},
	{key: 32776, name: blocksModule + "max-payloads"},
	{key: 32777, name: blocksModule + "non-max-retransmit"},
	{key: 32778, name: blocksModule + "non-timeout"},
	{key: 32779, name: blocksModule + "non-receive-timeout"},
	{key: 32780, name: blocksModule + "non-probing-wait"},
	{key: 32781, name: blocksModule + "non-partial-wait"},
}
