package otlp

import (
	"time"

	commonpb "go.opentelemetry.io/proto/slim/otlp/common/v1"
	logspb "go.opentelemetry.io/proto/slim/otlp/logs/v1"
	resourcepb "go.opentelemetry.io/proto/slim/otlp/resource/v1"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

const (
	// maxBodyBytes keeps a record, with its attributes, under the sizes at which receivers
	// answer 2xx and do not keep it: Datadog cuts at 1 MB, and VictoriaLogs drops at 2 MiB.
	maxBodyBytes = 900_000
	// maxAttributeBytes keeps the attributes within the 64 KB that Loki allows them.
	maxAttributeBytes = 1024

	serviceName = "auditshipper"
	eventName   = "avepoint.audit"
	// labelPrefix keeps a label from taking the place of a field of the receiver's own.
	labelPrefix = "labels."
)

// appendBody is a log record's body. It holds the id, since Loki merges equal lines of one time.
func appendBody(dst []byte, event audit.Event) []byte {
	dst, _ = fitBody(dst, event)
	return dst
}

func fitBody(dst []byte, event audit.Event) (body []byte, shortened bool) {
	return format.Fit(dst, validJSON, event, maxBodyBytes)
}

// validJSON replaces broken UTF-8, one byte of which would make a whole request invalid.
func validJSON(dst []byte, event audit.Event) []byte {
	return audit.AppendValidUTF8(dst, format.JSON(nil, event))
}

// resourceOf holds what a tenant's events share.
func resourceOf(event audit.Event) *resourcepb.Resource {
	var list attributes
	list.addText("service.name", serviceName)
	list.addText("avepoint.tenant", event.Tenant)
	for _, label := range event.Labels {
		list.addText(labelPrefix+label.Name, label.Value)
	}
	return &resourcepb.Resource{Attributes: list}
}

func logRecordOf(event audit.Event, choice recordTime, sent time.Time) (record *logspb.LogRecord, shortened bool) {
	body, shortened := fitBody(nil, event)
	return &logspb.LogRecord{
		TimeUnixNano:         uint64(choice.of(event, sent).UnixNano()),
		ObservedTimeUnixNano: uint64(sent.UnixNano()),
		SeverityNumber:       logspb.SeverityNumber_SEVERITY_NUMBER_INFO,
		SeverityText:         "INFO",
		EventName:            eventName,
		Body:                 textValue(string(body)),
		Attributes:           attributesOf(event),
	}, shortened
}

// of gives a misdated event the time of sending: OTLP has no time before 1970,
// and receivers drop records from the future.
func (r recordTime) of(event audit.Event, sent time.Time) time.Time {
	if r == sentTime || event.Time.Unix() <= 0 || event.Time.After(sent) {
		return sent
	}
	return event.Time
}

func attributesOf(event audit.Event) (list attributes) {
	var fields audit.Fields
	fields.Read(event.Record)
	list.addText("log.record.uid", event.ID.String())
	list.addText("avepoint.action", string(format.Action(&fields)))
	list.addText("avepoint.product", string(fields.Text(audit.Product)))
	list.addText("user.name", string(fields.Text(audit.ActionUser)))
	list.addClient(fields.Text(audit.ClientIP))
	if format.Failed(&fields) {
		list.addText("error.type", string(fields.Text(audit.Status)))
	}
	return list
}

type attributes []*commonpb.KeyValue

// addText leaves out a text that is empty or too long. The body has it anyway.
func (a *attributes) addText(key, text string) {
	if text != "" && len(text) <= maxAttributeBytes {
		*a = append(*a, &commonpb.KeyValue{Key: key, Value: textValue(text)})
	}
}

// addClient adds the first address, or else the text, which may be a pseudonym.
func (a *attributes) addClient(clientIP []byte) {
	addresses := audit.AppendAddresses(nil, clientIP)
	if len(addresses) == 0 {
		a.addText("client.address", string(clientIP))
		return
	}
	a.addText("client.address", addresses[0].Addr().String())
	if port := addresses[0].Port(); port != 0 {
		value := &commonpb.AnyValue{Value: &commonpb.AnyValue_IntValue{IntValue: int64(port)}}
		*a = append(*a, &commonpb.KeyValue{Key: "client.port", Value: value})
	}
}

func textValue(text string) *commonpb.AnyValue {
	return &commonpb.AnyValue{Value: &commonpb.AnyValue_StringValue{StringValue: text}}
}
