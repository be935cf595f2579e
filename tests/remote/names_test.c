/* What names mean, as strings. Nothing here makes a request. */
#include <errno.h>
#include <stdlib.h>

#include "engine/device/name.h"
#include "engine/device/remote/http_target.h"
#include "tests/support/runner.h"

START_TEST(labels_hold_no_secret)
{
    static const char *const cases[][2] = {
        {"dir/a?b@c", "dir/a?b@c"},
        {"./http://a:b@c", "./http://a:b@c"},
        {"https://host:8/a@b?hush#hush", "https://host:8/a@b"},
        {"HTTP://user:hush@host/a", "HTTP://host/a"},
        {"http://user:hu@sh@[::1]:8?hush", "http://[::1]:8"},
        {"s3://key:hu/sh@bucket/a", "s3://bucket/a"},
        {"http://", "http://"},
        {"rbd:pool/image@then:key=hush", "rbd:pool/image@then"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        const struct device_label label = device_label_of(cases[i][0]);
        ck_assert_str_eq(label.text, cases[i][1]);
    }
}
END_TEST

/* Without HOME, the user's own files would be found through the password file. */
static void clear_environment(void)
{
    ck_ok(clearenv());
    ck_ok(setenv("HOME", "/dev/null", 1));
}

/* A NULL `url` expects a refusal. */
static void expect(const char *name, const char *url)
{
    struct http_target target;
    ck_assert_int_eq(http_target_parse(name, NULL, &target), url != NULL ? 0 : -EINVAL);
    if (url != NULL)
        ck_assert_str_eq(target.url, url);
    http_target_release(&target);
}

START_TEST(s3_names_become_urls)
{
    clear_environment();
    expect("s3://b/k", "https://b.s3.us-east-1.amazonaws.com/k");
    ck_ok(setenv("AWS_DEFAULT_REGION", "cn-north-1", 1));
    expect("s3://b/k", "https://b.s3.cn-north-1.amazonaws.com.cn/k");
    ck_ok(setenv("AWS_REGION", "eu-west-1", 1));
    expect("s3://b.c/k", "https://s3.eu-west-1.amazonaws.com/b.c/k");
    ck_ok(setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:1/", 1));
    expect("s3://b/a/../\xff %~", "http://127.0.0.1:1/b/a/../%FF%20%25~");
    ck_ok(setenv("AWS_ENDPOINT_URL_S3", "http://127.0.0.1:2", 1));
    expect("s3://b/k", "http://127.0.0.1:2/b/k");
}
END_TEST

START_TEST(wrong_s3_names_and_settings_are_refused)
{
    static const char *const settings[][2] = {
        {"AWS_REGION", "a/b"},          {"AWS_ENDPOINT_URL", "127.0.0.1"},
        {"AWS_ACCESS_KEY_ID", "alone"}, {"AWS_CA_BUNDLE", "/dev/null/absent"},
        {"PHFS_HTTP_TIMEOUT", "0"},
    };
    clear_environment();
    expect("s3://b", NULL);
    expect("s3://b/", NULL);
    expect("s3:///k", NULL);
    expect("s3://key:secret@b/k", NULL);
    for (size_t i = 0; i < sizeof settings / sizeof settings[0]; i++) {
        ck_ok(setenv(settings[i][0], settings[i][1], 1));
        expect("s3://b/k", NULL);
        ck_ok(unsetenv(settings[i][0]));
    }
    /* A line break would start a header of its own. */
    ck_ok(setenv("AWS_ACCESS_KEY_ID", "key", 1));
    ck_ok(setenv("AWS_SECRET_ACCESS_KEY", "secret", 1));
    ck_ok(setenv("AWS_SESSION_TOKEN", "token\r\n", 1));
    expect("s3://b/k", NULL);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, labels_hold_no_secret);
    tcase_add_test(tests, s3_names_become_urls);
    tcase_add_test(tests, wrong_s3_names_and_settings_are_refused);
}
