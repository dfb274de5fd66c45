/* Writes the fuzzers' first inputs, with the agent's own writers: seeds DIRECTORY */
#include <err.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "config/schema.h"
#include "fuzz/subject.h"
#include "proto/tree/bootstrap_message.h"
#include "support/hosts.h"

#define SEED_MAX 8192
#define LINKTYPE_ETHERNET 1
#define LINKTYPE_RAW 101
#define DOWNSTREAM_HOST 30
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
		write_u32(writer, words[i]);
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
	write_u16(&recording->pcap, type);
	packet_write(&recording->pcap, &sent->packet);
	WRITE_WORDS(&recording->pcapng, 6, block, 0, 0, sent->time / USEC, size, size);
	packet_write(&recording->pcapng, &sent->packet);
	write_bytes(&recording->pcapng, "\0\0\0", padding);
	write_u32(&recording->pcapng, block);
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

/* A peer on the LAN, a router below it with a LAN of its own, which is returned, and one above. */
static struct vnet_segment *add_routers(const struct subject *subject, unsigned variant)
{
	struct vnet_router *peer = subject_router(subject->net, variant);
	struct vnet_router *below = subject_router(subject->net, 3);
	struct vnet_router *above = subject_router(subject->net, 3);
	struct vnet_segment *far = vnet_segment(subject->net);

	vnet_connect(peer, "lan", subject->segments[STEP_LAN], PEER_HOST);
	subject_route(vnet_connect(peer, "up", subject->segments[STEP_UPLINK], PEER_HOST),
		      GATEWAY_HOST);
	vnet_connect(below, "lan", far, 1);
	subject_route(vnet_connect(below, "up", subject->segments[STEP_LAN], DOWNSTREAM_HOST),
		      SUBJECT_HOST);
	vnet_connect(above, "lan", subject->segments[STEP_UPLINK], GATEWAY_HOST);
	vnet_start(peer);
	vnet_start(below);
	vnet_start(above);
	return far;
}

static void send_pim(struct vnet_segment *segment, struct writer *writer, struct addr from,
		     struct addr to)
{
	struct packet packet = pim_finish(writer, &from, &to);

	vnet_inject(segment, &packet);
	writer->length = 0;
}

/* What only a BSR or an RP would send. */
static void send_from_core(const struct subject *subject, enum family family)
{
	struct vnet_segment *uplink = subject->segments[STEP_UPLINK];
	struct addr rp = vnet_remote(family, RP_NUMBER), group = vnet_group(family, 1);
	struct addr local = vnet_address(subject->segments[STEP_LAN], family, 100);
	uint8_t bytes[256];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	pim_write_header(&writer, PIM_REGISTER_STOP, 0);
	pim_write_masked(&writer, &group, 0);
	pim_write_unicast(&writer, &local);
	send_pim(uplink, &writer, rp, vnet_address(uplink, family, SUBJECT_HOST));
	bootstrap_write(&writer, &(struct bootstrap){.hash_mask_length = 30, .bsr = rp}, 0);
	bootstrap_write_range(&writer, &(struct bootstrap_range){.groups.prefix = {group, 16},
								 .rp_count = 2,
								 .fragment_count = 2});
	for (uint32_t number = 2; number <= 3; number++)
		bootstrap_write_rp(&writer,
				   &(struct bootstrap_rp){vnet_remote(family, number), 150, 0});
	send_pim(uplink, &writer, vnet_link_address(uplink, family, GATEWAY_HOST),
		 addr_all_pim_routers(family));
}

static void play(const struct subject *subject, struct vnet_segment *far, enum family family)
{
	struct vnet_segment *lan = subject->segments[STEP_LAN];
	struct vnet_port *host = vnet_station(lan, 100, NULL, NULL);
	struct vnet_port *far_host = vnet_station(far, 100, NULL, NULL);
	struct addr group = vnet_group(family, 1), channel = vnet_ssm_group(family, 1);
	struct addr sources[] = {vnet_remote(family, 5), vnet_remote(family, 200)};
	struct addr local = vnet_address(lan, family, 100), other = vnet_group(family, 2);

	vnet_run(subject->net, 3 * SEC_NS);
	vnet_send_record(host, RECORD_ALLOW, &channel, sources, 2);
	vnet_send_record(host, RECORD_TO_EXCLUDE, &group, sources + 1, 1);
	vnet_send_old_report(host, DIALECT_GROUPS, &other, false);
	vnet_send_record(far_host, RECORD_ALLOW, &channel, sources, 1);
	vnet_send_record(far_host, RECORD_TO_EXCLUDE, &group, sources + 1, 1);
	vnet_run(subject->net, SEC_NS);
	vnet_inject_data(subject->segments[STEP_UPLINK], sources, &group);
	vnet_inject_data(subject->segments[STEP_UPLINK], sources, &channel);
	for (int i = 0; i < 2; i++) {
		vnet_inject_data(lan, &local, &group);
		vnet_run(subject->net, 100 * MSEC);
	}
	send_from_core(subject, family);
	vnet_send_query(vnet_station(subject->segments[STEP_PROXY], GATEWAY_HOST, NULL, NULL),
			family, DIALECT_SOURCES, &(struct query){.group = channel});
	vnet_send_record(host, RECORD_BLOCK, &channel, sources, 1);
	vnet_send_record(far_host, RECORD_TO_INCLUDE, &group, NULL, 0);
	vnet_run(subject->net, 3 * SEC_NS);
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
	write_u8(&recording.script, variant);
	WRITE_WORDS(&recording.pcap, 0xa1b2c3d4, 0x00020004, 0, 0, 65535, LINKTYPE_ETHERNET);
	WRITE_WORDS(&recording.pcapng, 0x0a0d0d0a, 28, 0x1a2b3c4d, 0x00010000, ~0U, ~0U, 28);
	WRITE_WORDS(&recording.pcapng, 1, 20, LINKTYPE_RAW << 16, 0, 20);
	for (int i = 0; i < STEP_PORT_COUNT; i++) {
		recording.subject.segments[i]->hook = record;
		recording.subject.segments[i]->hook_context = &recording;
	}
	play(&recording.subject, add_routers(&recording.subject, variant), family);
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
	free(text);
	json_decref(json);
	config_free(config);
}

int main(int argc, char **argv)
{
	static const char *const requests[] = {
		"{\"command\": \"show\", \"operands\": [\"counters\"]}",
		"{\"command\": \"drain\", \"operands\": [\"eth1\"], \"flag\": true}",
		"{\"command\": \"explain\", \"operands\": [\"192.0.2.9\", \"232.1.1.1\"]}",
		"{\"command\": \"health\", \"flag\": true}",
		"GET /metrics HTTP/1.1\r\nHost: localhost",
	};

	if (argc != 2)
		errx(2, "usage: seeds DIRECTORY");
	directory = argv[1];
	for (unsigned variant = 0; variant < SUBJECT_VARIANTS; variant++) {
		save_config(subject_config(variant));
		for (int family = 0; family < FAMILY_COUNT; family++)
			save_recording(variant, family);
	}
	save_config(
		"lans:\n  vlan*:\n    flow-watch: 2 ms\n    allow-neighbors:\n      - fe80::/64\n"
		"      - 192.0.2.0/24\n"
		"metrics:\n  port: 9737\non-role-change: [/bin/true, x] # comment\n");
	save_text("state", "pimlatch-state 1\ndrained eth1 ipv6\nwas-dr eth2 ipv4\nend\n");
	for (size_t i = 0; i < ARRAY_SIZE(requests); i++)
		save_text("request", requests[i]);
	return 0;
}
