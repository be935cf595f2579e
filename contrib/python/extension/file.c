/* OpenFile: a regular file that is read in pieces. */
#include "contrib/python/extension/module.h"

static int open_file(struct handle *self, void **out)
{
    struct phfs_volume_file *file;
    const int result = phfs_volume_file_open(self->parent->object, self->name_bytes, &file);
    *out = file;
    return result;
}

static int close_file(void *file)
{
    phfs_volume_file_close(file);
    return 0;
}

static int on_init(struct handle *self, PyObject *arguments, PyObject *Py_UNUSED(keywords))
{
    static const struct handle_kind kind = {"file", open_file, close_file};
    struct handle *volume;
    PyObject *path;
    const bool is_made = PyArg_ParseTuple(arguments, "O!U", volume_type, &volume, &path) &&
                         handle_init(self, &kind, volume, path, path);
    return is_made ? 0 : -1;
}

static PyObject *on_size(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    struct call call;
    struct phfs_volume_file *file = call_begin(&call, self);
    if (file == NULL)
        return NULL;
    struct phfs_volume_attr attr = {.size = sizeof attr};
    const bool is_known = call_end(&call, phfs_volume_file_stat(file, &attr), ABOUT_PATH, NULL);
    return is_known ? PyLong_FromUnsignedLongLong(attr.length) : NULL;
}

static PyObject *on_read(PyObject *self, PyObject *arguments)
{
    uint64_t length, offset;
    PyObject *bytes;
    if (!PyArg_ParseTuple(arguments, "O&O&", to_uint64, &length, to_uint64, &offset) ||
        (bytes = new_bytes(length)) == NULL)
        return NULL;
    char *buffer = PyBytes_AsString(bytes);
    size_t done;
    struct call call;
    struct phfs_volume_file *file = call_begin(&call, self);
    if (file != NULL) {
        const int result = phfs_volume_file_read(file, offset, buffer, (size_t)length, &done);
        if (call_end(&call, result, ABOUT_PATH, NULL))
            return cut_bytes(bytes, done);
    }
    Py_DECREF(bytes);
    return NULL;
}

static PyMethodDef methods[] = {
    {"size", on_size, METH_NOARGS, NULL},
    {"read", on_read, METH_VARARGS, NULL},
    {0},
};

static PyType_Slot slots[] = {{Py_tp_init, on_init}, {Py_tp_methods, methods}, {0}};

PyType_Spec file_spec = {"phfs._native.OpenFile", 0, 0, 0, slots};
