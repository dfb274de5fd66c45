/* Writes the fuzzers' first inputs, with the agent's own writers: seeds DIRECTORY */
#include <err.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "config/schema.h"
#include "ctl/show/listing.h"
#include "fuzz/company.h"

#define SEED_MAX 8192
#define LINKTYPE_ETHERNET 1
#define LINKTYPE_RAW 101
#define NEIGHBOR_PACKETS_MAX 16

/* What the subject heard in one family, in each form that a target reads. */
struct recording {
	struct subject subject;
	enum family family;
	nsec_t last;
	unsigned neighbor_packets;
	struct writer script, neighbors, pcap, pcapng;
	uint8_t bytes[4][SEED_MAX];
};

static const char *directory;

static void save(const char *target, const void *bytes, size_t length)
{
	static unsigned number;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", directory, target);
	if (mkdir(path, 0777) && errno != EEXIST)
		err(1, "%s", path);
	snprintf(path, sizeof(path), "%s/%s/%u", directory, target, number++);

	FILE *file = fopen(path, "we");

	if (!file || fwrite(bytes, 1, length, file) != length || fclose(file))
		err(1, "%s", path);
}

static void save_text(const char *target, const char *text)
{
	save(target, text, strlen(text));
}

static void write_words(struct writer *writer, const uint32_t *words, size_t count)
{
	for (size_t i = 0; i < count; i++)
		writer_u32(writer, words[i]);
}

#define WRITE_WORDS(writer, ...) \
	write_words(writer, (uint32_t[]){__VA_ARGS__}, ARRAY_SIZE(((uint32_t[]){__VA_ARGS__})))

/* The pcap file holds tagged Ethernet frames, and the pcapng file bare IP. */
static void add_to_captures(struct recording *recording, const struct vnet_sent *sent)
{
	uint32_t size = packet_header_size(recording->family, sent->packet.router_alert) +
			sent->packet.length;
	uint32_t padding = -size % 4, block = 32 + size + padding;
	uint32_t type =
		recording->family == FAMILY_IPV4 ? ETHERTYPE_IPV4_NUMBER : ETHERTYPE_IPV6_NUMBER;

	WRITE_WORDS(&recording->pcap, sent->time / SEC_NS, sent->time % SEC_NS / USEC, size + 18,
		    size + 18, 0, 0, 0, 0x81000005);
	writer_u16(&recording->pcap, type);
	packet_write(&recording->pcap, &sent->packet);
	WRITE_WORDS(&recording->pcapng, 6, block, 0, 0, sent->time / USEC, size, size);
	packet_write(&recording->pcapng, &sent->packet);
	writer_bytes(&recording->pcapng, "\0\0\0", padding);
	writer_u32(&recording->pcapng, block);
}

static void record(const struct vnet_sent *sent, const struct vnet_port *to,
		   __attribute__((unused)) struct vnet_fate *fate, void *context)
{
	struct recording *recording = context;
	enum vnet_kind kind = vnet_kind_of(&sent->packet);
	enum step_port port = to->segment->number - 1;

	if (to->router != recording->subject.router || kind == VNET_ROUTER_DISCOVERY ||
	    packet_family(&sent->packet) != recording->family)
		return;
	script_write(&recording->script, port, sent->time - recording->last, &sent->packet);
	if (port == STEP_LAN && (kind == VNET_HELLO || kind == VNET_BFD)) {
		struct packet packet = sent->packet;

		packet.router_alert =
			recording->neighbor_packets++ % 2; /* to reach the IP options */
		if (recording->neighbor_packets <= NEIGHBOR_PACKETS_MAX)
			script_write(&recording->neighbors, port, 0, &packet);
	}
	add_to_captures(recording, sent);
	recording->last = sent->time;
}

static void save_recording(unsigned variant, enum family family)
{
	static struct recording recording;
	struct writer *writers[] = {&recording.script, &recording.neighbors, &recording.pcap,
				    &recording.pcapng};
	static const char *const targets[] = {"router", "kernel", "capture", "capture"};

	recording.subject = subject_create(variant);
	recording.family = family;
	recording.last = VNET_EPOCH;
	recording.neighbor_packets = 0;
	for (size_t i = 0; i < ARRAY_SIZE(writers); i++)
		*writers[i] = (struct writer){.start = recording.bytes[i], .capacity = SEED_MAX};
	writer_u8(&recording.script, variant);
	WRITE_WORDS(&recording.pcap, 0xa1b2c3d4, 0x00020004, 0, 0, 65535, LINKTYPE_ETHERNET);
	WRITE_WORDS(&recording.pcapng, 0x0a0d0d0a, 28, 0x1a2b3c4d, 0x00010000, ~0U, ~0U, 28);
	WRITE_WORDS(&recording.pcapng, 1, 20, LINKTYPE_RAW << 16, 0, 20);
	for (int i = 0; i < STEP_PORT_COUNT; i++) {
		recording.subject.segments[i]->hook = record;
		recording.subject.segments[i]->hook_context = &recording;
	}

	struct company company = company_create(&recording.subject, variant);

	company_join(&company, family);
	company_leave(&company, family);
	for (size_t i = 0; i < ARRAY_SIZE(writers); i++)
		save(targets[i], writers[i]->start, writers[i]->length);
	save("story", recording.script.start, recording.script.length);
	vnet_destroy(recording.subject.net);
}

/* As written, and with every key, as `show config` prints it. */
static void save_config(const char *yaml)
{
	struct config_error error;
	struct config *config = config_parse("seed", yaml, strlen(yaml), &error);

	if (!config)
		errx(1, "%s", error.text);

	json_t *json = config_to_json(config);
	char *text = json_dumps(json, 0);

	save_text("config", yaml);
	save_text("config", text);
	save_text("config", "ssm-map: {groups: 232.0.0.0/8, sources: 192.0.2.1}\n"
			    "lans: {a: {allow-groups: ['ff3e::/16'], membership: {max-groups: 9},\n"
			    "  deny-groups: [{group: 232.8.0.0/16, source: 192.0.2.0/24}]}}\n");
	save_text("import",
		  "interface a\n ip igmp\n ipv6 mld\n ip pim hello 1 4\n ip igmp join 239.1.1.1\n"
		  " ip multicast boundary oil P\n ip igmp access-list A\n ip pim bfd profile b\n"
		  " ip pim allowed-neighbors prefix-list P\n no ip pim bsm\nexit\n"
		  "router pim\n rp 192.0.2.1 prefix-list P\n ssm prefix-list P\nexit\n"
		  "ip prefix-list P seq 5 deny 232.9.0.0/16 le 32\nip prefix-list P permit any\n"
		  "access-list A permit ip host 192.0.2.9 232.0.0.0 0.0.0.255\n");
	free(text);
	json_decref(json);
	config_free(config);
}

/* The first byte is the variant. */
static void save_requests(unsigned variant)
{
	static const char *const commands[][3] = {
		{"drain", "lan"},
		{"undrain", "l*"},
		{"reelect", "lan"},
		{"explain", "198.18.0.5", "232.1.0.1"},
		{"explain", "198.18.0.200", "239.1.0.1"},
		{"explain", "2001:db8:1::100", "ff0e::1:1"},
		{"explain", "*", "ff0e::1:2"},
		{"health"},
		{"doctor"},
		{"reload"},
		{"stop"},
	};
	static const char *const paths[] = {"/metrics", "/healthz", "/readyz"};
	char text[256];

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		snprintf(text, sizeof(text),
			 "%u{\"command\": \"%s\", \"operands\": [\"%s\", \"%s\"], \"flag\": %s}",
			 variant, commands[i][0], commands[i][1] ?: "", commands[i][2] ?: "",
			 variant % 2 ? "true" : "false");
		save_text("request", text);
	}
	for (const struct topic *topic = listing_topics; topic->name; topic++) {
		snprintf(text, sizeof(text), "%u{\"command\": \"show\", \"operands\": [\"%s\"]}",
			 variant, topic->name);
		save_text("request", text);
	}
	for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
		snprintf(text, sizeof(text), "%uGET %s HTTP/1.1\r\nHost: localhost", variant,
			 paths[i]);
		save_text("request", text);
	}
}

int main(int argc, char **argv)
{
	if (argc != 2)
		errx(2, "usage: seeds DIRECTORY");
	directory = argv[1];
	for (unsigned variant = 0; variant < SUBJECT_VARIANTS; variant++) {
		save_config(subject_config(variant));
		save_requests(variant);
		for (int family = 0; family < FAMILY_COUNT; family++)
			save_recording(variant, family);
	}
	save_config(
		"lans:\n  vlan*:\n    flow-watch: 2 ms\n    allow-neighbors:\n      - fe80::/64\n"
		"      - 192.0.2.0/24\n"
		"metrics:\n  port: 9737\non-role-change: [/bin/true, x] # comment\n");
	save_text("state", "pimlatch-state 1\ndrained eth1 ipv6\nwas-dr eth2 ipv4\nend\n");
	return 0;
}
