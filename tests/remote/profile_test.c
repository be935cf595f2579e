/* What AWS's files and a credential_process say, and what is refused. No request is made. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "engine/base/cancellation.h"
#include "engine/device/aws/keyring.h"
#include "engine/device/aws/process.h"
#include "engine/device/aws/profile.h"
#include "engine/device/aws/text.h"
#include "tests/support/runner.h"

#define LONG_NAME "AdministratorAccess-123456789012-in-a-long-named-account"
#define KEYS "aws_access_key_id = id\naws_secret_access_key = hush\n"
#define ANSWER(more)                                                                               \
    "echo '{\"Version\": 1, \"AccessKeyId\": \"id\", \"SecretAccessKey\": \"hush\"" more "}'"

static char said[AWS_CAUSE_MAX];

static void listen_to(void *context, const char *line)
{
    (void)snprintf(context, sizeof said, "%s", line);
}

static const struct reporter reporter = {listen_to, said};

static void expect_message(const char *part)
{
    ck_assert_msg(strstr(said, part) != NULL && strstr(said, "hush") == NULL, "%s: %s", part, said);
}

static char *file_of(const char *text)
{
    char *path = NULL;
    const int file = memfd_create("ini", 0);
    ck_assert_int_eq(write(file, text, strlen(text)), (ssize_t)strlen(text));
    ck_ok(text_compose(&path, "/proc/self/fd/%d", file));
    return path;
}

static struct aws_place place_of(const char *profile, const char *config, const char *credentials)
{
    return (struct aws_place){.profile = strdup(profile),
                              .is_named = true,
                              .config = file_of(config),
                              .credentials = file_of(credentials)};
}

START_TEST(files_are_read_as_they_are_written)
{
    static const struct {
        const char *profile, *config, *credentials;
        enum aws_setting setting;
        const char *value;
    } cases[] = {
        {"a", "\xef\xbb\xbf[profile a]\r\n; c\r\n\r\nREGION:r \r\n", "", AWS_REGION, "r"},
        {"a", "[profile a]\routput=json\rregion=r", "", AWS_REGION, "r"},
        {"a", "  [profile  a] # c\n\toutput = json\n\tregion = r ; c\n", "", AWS_REGION, "r"},
        {"a b", "[profile \"a b\"]\nregion = r\n[profile a]\nregion = x", "", AWS_REGION, "r"},
        {"a", "[profile a]\n[a]\nregion = x\n[sso-session a]\nregion = x", "", AWS_REGION, NULL},
        {"a", "[profile a]\nregion = \"r\" # c", "", AWS_REGION, "r"},
        {"default", "[profile default]\nregion = r", "", AWS_REGION, "r"},
        {"a", "[profile a]\nregion = x", "[a]\nregion = r\n[profile a]\nregion = x", AWS_REGION,
         "r"},
        {"a", "[profile a]\ns3 =\n  region = x\n\n  # c\n  a = b\nregion = r", "", AWS_REGION, "r"},
        {LONG_NAME, "[profile " LONG_NAME "]\nregion = r\n[profile " LONG_NAME "2]\nregion = x", "",
         AWS_REGION, "r"},
        {"a", "[profile a]\ncredential_process = a ; b #c\n  --d=e\n", "", AWS_COMMAND,
         "a ; b #c\n--d=e"},
        {"a", "", "[a]\naws_secret_access_key = a=b:c #d%", AWS_SECRET, "a=b:c #d%"},
        {"a", "[profile a]\n" KEYS "aws_session_token = x", "[a]\n" KEYS, AWS_TOKEN, NULL},
        {"a", "", "[a]\n" KEYS "aws_session_token = x\n[a]\n" KEYS, AWS_TOKEN, NULL},
        {"a",
         "[profile a]\nservices = s\nendpoint_url = x\n[services s]\nsts =\n endpoint_url = y\n"
         "s3 =\n a = b\n endpoint_url = http://e\n",
         "", AWS_ENDPOINT, "http://e"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        struct aws_place place = place_of(cases[i].profile, cases[i].config, cases[i].credentials);
        struct aws_profile profile;
        ck_assert_msg(aws_profile_read(&place, false, &reporter, &profile) == 0, "%zu: %s", i,
                      said);
        ck_assert_pstr_eq(profile.values[cases[i].setting], cases[i].value);
        aws_profile_release(&profile);
        aws_place_release(&place);
    }
}
END_TEST

START_TEST(wrong_profiles_are_explained_without_their_keys)
{
    static const char *const cases[][2] = {
        {"[profile a]\ns3 =\n  a = b\n\nhush\n", "line 5 of /proc/self/fd/"},
        {"[profile a\n", "neither [SECTION] nor"},
        {KEYS, "before any section"},
        {"[profile a]\n" KEYS KEYS, "repeats a setting"},
        {"[profile a]\nregion = r\n " KEYS, "indentation"},
        {"[profile a]\naws_secret_access_key = hush", "needs both"},
        {"[profile a]\nservices = s", "[services s]"},
        {"[profile a]\nrole_arn = r\nsource_profile = b", "export-credentials --profile a"},
        {"[profile a]\nrole_arn = r\nsource_profile = a\n" KEYS, "uses a role"},
        {"[profile a]\nsso_start_url = u", "uses single sign-on"},
        {"[profile a]\ncredential_process = echo 'hush", "open quote"},
        {"[profile a]\ncredential_process = ~/hush", "cannot be started"},
        {"[profile a]\ncredential_process = yes hush", "far more than keys"},
        {"[profile a]\ncredential_process = sh -c 'echo hush; exit 3'", "status 3"},
        {"[profile a]\ncredential_process = sh -c 'kill $$'", "signal 15"},
        {"[profile a]\ncredential_process = echo hush", "JSON object"},
        {"[profile a]\ncredential_process = echo '{\"Version\": 2}'", "JSON object"},
        {"[profile a]\ncredential_process = echo '{\"Version\": 1}'", "no AccessKeyId"},
        {"[profile a]\ncredential_process = " ANSWER(", \"SessionToken\": \"hush\\r\\n\""),
         "one line"},
        {"[profile a]\ncredential_process = " ANSWER(", \"Expiration\": 1893553445"), "Expiration"},
        {"[profile a]\ncredential_process = " ANSWER(", \"Expiration\": \"01/02/2030\""),
         "Expiration"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        struct aws_place place = place_of("a", cases[i][0], "");
        struct aws_keys keys = {0};
        struct aws_keyring *ring = NULL;
        ck_ok(aws_keyring_create(&place, &keys, 30, &ring));
        ck_assert_int_lt(aws_keyring_take(ring, &keys, said), 0);
        expect_message(cases[i][1]);
        aws_keyring_destroy(ring);
    }
}
END_TEST

START_TEST(commands_are_split_as_by_a_shell)
{
    static const char *const expected[] = {"a b", "c=d'e", "", "$F\\", "g h", "\"\\i", "#~", NULL};
    char **words = NULL;
    ck_ok(text_split(" \"a b\"\tc=\"d'\"e '' '$F\\'\ng\\ h \"\\\"\\i\" #~ ", &words));
    for (size_t i = 0; i < sizeof expected / sizeof expected[0]; i++)
        ck_assert_pstr_eq(words[i], expected[i]);
    free(words);
    ck_assert_int_eq(text_split("a\\", &words), -EINVAL);
}
END_TEST

START_TEST(expirations_are_understood_by_a_host_that_ignores_its_children)
{
    static const struct {
        const char *command;
        int64_t expires;
    } cases[] = {
        {ANSWER(""), AWS_NEVER},
        {ANSWER(", \"Expiration\": null, \"SessionToken\": null, \"Other\": []"), AWS_NEVER},
        {ANSWER(", \"Expiration\": \"2030-01-02T03:04:05Z\""), 1893553445},
        {ANSWER(", \"Expiration\": \"2030-01-02 03:04:05\""), 1893553445},
        {ANSWER(", \"Expiration\": \"2030-01-02T08:34:05.123456+05:30\""), 1893553445},
        {ANSWER(", \"Expiration\": \"2030-01-01T19:04:05-0800\""), 1893553445},
    };
    ck_ok(setenv("TZ", "EST5", 1));
    ck_assert(signal(SIGCHLD, SIG_IGN) != SIG_ERR);
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        struct aws_keys keys = {0};
        ck_ok(aws_process_ask(&(struct aws_place){.profile = "a", .directory = "/dev/null/gone"},
                              cases[i].command, 30, &reporter, &keys));
        ck_assert_int_eq(keys.expires, cases[i].expires);
        ck_assert_str_eq(keys.secret, "hush");
        ck_assert_ptr_null(keys.token);
        aws_keys_release(&keys);
    }
    ck_assert(signal(SIGCHLD, SIG_DFL) != SIG_ERR);
}
END_TEST

/* The keyring's clock. */
static time_t now;

time_t __wrap_time(time_t *out);
time_t __wrap_time(time_t *out)
{
    ck_assert_ptr_null(out);
    return now;
}

static void expect_expiry(struct aws_keyring *ring, int64_t expires)
{
    struct aws_keys keys;
    ck_ok(aws_keyring_take(ring, &keys, said));
    ck_assert_int_eq(keys.expires, expires);
    aws_keys_release(&keys);
}

static void set_command(const char *config, const char *command)
{
    FILE *file = fopen(config, "we");
    ck_assert_int_gt(fprintf(file, "[profile a]\ncredential_process = %s\n", command), 0);
    ck_ok(fclose(file));
}

enum {
    NOON = 1893499200,
    HOUR = 3600,
};

/* Runs while the command hangs, and so stands for another reader. */
static bool take_meanwhile(void *ring)
{
    expect_expiry(ring, NOON + HOUR);
    return true;
}

START_TEST(keys_are_renewed_early_and_kept_if_that_fails)
{
    struct aws_place place = place_of("a", "", "");
    const char *config = place.config;
    struct aws_keyring *ring = NULL;
    struct aws_keys keys = {0};
    ck_ok(aws_keyring_create(&place, &keys, 30, &ring));
    now = NOON - HOUR;
    set_command(config, ANSWER(", \"Expiration\": \"2030-01-01T12:00:00Z\""));
    expect_expiry(ring, NOON);
    set_command(config,
                ANSWER(", \"SessionToken\": \"t\", \"Expiration\": \"2030-01-01T13:00:00Z\""));
    now = NOON - 901;
    expect_expiry(ring, NOON);
    now++;
    expect_expiry(ring, NOON + HOUR);

    now += HOUR;
    set_command(config, "sleep 100");
    cancellation_install(&(struct cancellation){.has_given_up = take_meanwhile, .context = ring});
    ck_assert_int_eq(aws_keyring_take(ring, &keys, said), -EINTR);
    cancellation_install(NULL);

    set_command(config, "'");
    expect_expiry(ring, NOON + HOUR);
    set_command(config, ANSWER(""));
    if (getenv("PHFS_LONG") != NULL) {
        ck_ok(cancellation_sleep(1000));
        now += 449;
        expect_expiry(ring, NOON + HOUR);
        now++;
        expect_expiry(ring, AWS_NEVER);
    }
    aws_keyring_destroy(ring);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, files_are_read_as_they_are_written);
    tcase_add_test(tests, wrong_profiles_are_explained_without_their_keys);
    tcase_add_test(tests, keys_are_renewed_early_and_kept_if_that_fails);
    tcase_add_test(tests, commands_are_split_as_by_a_shell);
    tcase_add_test(tests, expirations_are_understood_by_a_host_that_ignores_its_children);
}
