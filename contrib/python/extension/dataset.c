/* Numbering, the files of a subtree by number; and Pass, a shuffled pass over one. */
#include "contrib/python/extension/module.h"

#include <phfs/dataset.h>

static PyObject *new_path(const struct phfs_dataset_file *file)
{
    return PyUnicode_DecodeFSDefaultAndSize(file->path, (Py_ssize_t)file->path_length);
}

static PyObject *new_error(struct call *call, const struct phfs_dataset_file *file)
{
    PyObject *path = new_path(file);
    if (path == NULL)
        return NULL;
    PyObject *error =
        call_error(call, file->error, ABOUT_PATH, file->path_length > 0 ? path : NULL);
    Py_DECREF(path);
    return error;
}

/* The pair of path and contents, or the path alone. */
static PyObject *new_item(const struct phfs_dataset_file *file, uint32_t flags)
{
    PyObject *path = new_path(file);
    if (path == NULL || flags == PHFS_DATASET_PATHS_ONLY)
        return path;
    PyObject *bytes = PyBytes_FromStringAndSize(file->contents, (Py_ssize_t)file->length);
    PyObject *pair = bytes != NULL ? PyTuple_Pack(2, path, bytes) : NULL;
    Py_XDECREF(bytes);
    Py_DECREF(path);
    return pair;
}

/*
 * Ends a call that has made a batch, and turns that into a list. A file that cannot be read raises,
 * unless there is a place for its `error`. Then the list has the files before it.
 */
static PyObject *end_with_list(struct call *call, int result, struct phfs_dataset_batch *batch,
                               uint32_t flags, PyObject **error)
{
    const size_t count = result == 0 ? phfs_dataset_batch_count(batch) : 0;
    size_t sound = 0;
    while (sound < count && phfs_dataset_batch_file(batch, sound)->error == 0)
        sound++;
    PyObject *items =
        call_end(call, result, ABOUT_PATH, NULL) ? PyList_New((Py_ssize_t)sound) : NULL;
    for (size_t i = 0; items != NULL && i < sound; i++)
        items = fill_list(items, i, new_item(phfs_dataset_batch_file(batch, i), flags));
    if (items != NULL && sound < count) {
        PyObject *failure = new_error(call, phfs_dataset_batch_file(batch, sound));
        if (failure != NULL && error != NULL) {
            *error = failure;
        } else {
            raise_error(failure);
            Py_CLEAR(items);
        }
    }
    phfs_dataset_batch_destroy(batch);
    return items;
}

/* ---- Numbering ---- */

static int open_dataset(struct handle *self, void **out)
{
    struct phfs_dataset *dataset;
    const int result = phfs_dataset_open(self->parent->object, self->name_bytes, 0, &dataset);
    *out = dataset;
    return result;
}

static int close_dataset(void *dataset)
{
    phfs_dataset_close(dataset);
    return 0;
}

static int on_numbering_init(struct handle *self, PyObject *arguments,
                             PyObject *Py_UNUSED(keywords))
{
    static const struct handle_kind kind = {"dataset", open_dataset, close_dataset};
    struct handle *volume;
    PyObject *root;
    const bool is_made = PyArg_ParseTuple(arguments, "O!U", volume_type, &volume, &root) &&
                         handle_init(self, &kind, volume, root, root);
    return is_made ? 0 : -1;
}

static Py_ssize_t on_length(struct handle *self)
{
    return handle_connect(self) ? (Py_ssize_t)phfs_dataset_count(self->object) : -1;
}

/* As for a list, a negative index counts from the end. */
static bool to_number(PyObject *index, Py_ssize_t count, uint64_t *out)
{
    const Py_ssize_t given = PyNumber_AsSsize_t(index, PyExc_IndexError);
    if (given == -1 && PyErr_Occurred() != NULL)
        return false;
    if (given < -count || given >= count) {
        PyErr_Format(PyExc_IndexError, "there is no file %zd in a dataset of %zd", given, count);
        return false;
    }
    *out = (uint64_t)(given < 0 ? given + count : given);
    return true;
}

static PyObject *read_numbers(struct handle *self, const uint64_t *numbers, size_t count,
                              uint32_t flags)
{
    struct call call;
    struct phfs_dataset *dataset = call_begin(&call, self);
    if (dataset == NULL)
        return NULL;
    struct phfs_dataset_batch *batch = NULL;
    const int result = phfs_dataset_read(dataset, numbers, count, flags, &batch);
    return end_with_list(&call, result, batch, flags, NULL);
}

static PyObject *read_indices(struct handle *self, PyObject *iterable, uint32_t flags)
{
    const Py_ssize_t files = on_length(self);
    PyObject *indices = files >= 0 ? PySequence_Tuple(iterable) : NULL;
    if (indices == NULL)
        return NULL;
    const size_t count = (size_t)PyTuple_Size(indices);
    uint64_t *numbers = PyMem_Calloc(count, sizeof *numbers);
    bool is_valid = numbers != NULL;
    if (!is_valid)
        PyErr_NoMemory();
    for (size_t i = 0; is_valid && i < count; i++)
        is_valid = to_number(PyTuple_GetItem(indices, (Py_ssize_t)i), files, &numbers[i]);
    PyObject *items = is_valid ? read_numbers(self, numbers, count, flags) : NULL;
    PyMem_Free(numbers);
    Py_DECREF(indices);
    return items;
}

static PyObject *on_read_items(struct handle *self, PyObject *indices)
{
    return read_indices(self, indices, 0);
}

static PyObject *on_read_paths(struct handle *self, PyObject *indices)
{
    return read_indices(self, indices, PHFS_DATASET_PATHS_ONLY);
}

static PyObject *read_slice(struct handle *self, PyObject *slice, Py_ssize_t files)
{
    PyObject *bounds = PyObject_CallMethod(slice, "indices", "n", files);
    PyObject *range =
        bounds != NULL ? PyObject_CallObject((PyObject *)&PyRange_Type, bounds) : NULL;
    PyObject *items = range != NULL ? read_indices(self, range, 0) : NULL;
    Py_XDECREF(range);
    Py_XDECREF(bounds);
    return items;
}

static PyObject *on_subscript(struct handle *self, PyObject *index)
{
    const Py_ssize_t files = on_length(self);
    if (files < 0)
        return NULL;
    if (PySlice_Check(index))
        return read_slice(self, index, files);
    uint64_t number;
    PyObject *items = to_number(index, files, &number) ? read_numbers(self, &number, 1, 0) : NULL;
    PyObject *item = items != NULL ? Py_XNewRef(PyList_GetItem(items, 0)) : NULL;
    Py_XDECREF(items);
    return item;
}

static PyObject *list_from(struct handle *self, PyObject *arguments, uint32_t flags)
{
    uint64_t first;
    uint32_t count;
    struct call call;
    struct phfs_dataset *dataset;
    if (!PyArg_ParseTuple(arguments, "O&O&", to_uint64, &first, to_uint32, &count) ||
        (dataset = call_begin(&call, self)) == NULL)
        return NULL;
    struct phfs_dataset_batch *batch = NULL;
    const int result = phfs_dataset_list(dataset, first, count, flags, &batch);
    return end_with_list(&call, result, batch, flags, NULL);
}

static PyObject *on_list_items(struct handle *self, PyObject *arguments)
{
    return list_from(self, arguments, 0);
}

static PyObject *on_list_paths(struct handle *self, PyObject *arguments)
{
    return list_from(self, arguments, PHFS_DATASET_PATHS_ONLY);
}

static PyMethodDef numbering_methods[] = {
    {"_read_items", (PyCFunction)on_read_items, METH_O, NULL},
    {"_read_paths", (PyCFunction)on_read_paths, METH_O, NULL},
    {"_list_items", (PyCFunction)on_list_items, METH_VARARGS, NULL},
    {"_list_paths", (PyCFunction)on_list_paths, METH_VARARGS, NULL},
    {0},
};

static PyType_Slot numbering_slots[] = {
    {Py_tp_init, on_numbering_init},
    {Py_tp_methods, numbering_methods},
    {Py_mp_length, on_length},
    {Py_mp_subscript, on_subscript},
    {0},
};

PyType_Spec numbering_spec = {"phfs._native.Numbering", 0, 0, Py_TPFLAGS_BASETYPE, numbering_slots};

/* ---- Pass: for one thread at a time. The child of a fork() would begin it again. ---- */

struct pass_handle {
    struct handle handle;
    struct phfs_stream_options options;
};

static int open_stream(struct handle *self, void **out)
{
    struct phfs_stream *stream;
    const int result =
        phfs_stream_open(self->parent->object, &((struct pass_handle *)self)->options, &stream);
    *out = stream;
    return result;
}

static int close_stream(void *stream)
{
    phfs_stream_close(stream);
    return 0;
}

static int on_pass_init(struct pass_handle *self, PyObject *arguments,
                        PyObject *Py_UNUSED(keywords))
{
    static const struct handle_kind kind = {"stream", open_stream, close_stream};
    struct handle *numbering;
    struct phfs_stream_options *options = &self->options;
    options->size = sizeof *options;
    const bool is_made =
        PyArg_ParseTuple(arguments, "O!O&O&O&O&O&O&", numbering_type, &numbering, to_uint64,
                         &options->seed, to_uint64, &options->start, to_uint32, &options->rank,
                         to_uint32, &options->world_size, to_uint32, &options->worker, to_uint32,
                         &options->workers) &&
        handle_init(&self->handle, &kind, numbering, numbering->label, NULL);
    return is_made ? 0 : -1;
}

static PyObject *on_remaining(struct handle *self, PyObject *Py_UNUSED(nothing))
{
    if (!handle_connect(self))
        return NULL;
    return PyLong_FromUnsignedLongLong(phfs_stream_remaining(self->object));
}

static PyObject *on_read(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    struct call call;
    struct phfs_stream *stream = call_begin(&call, self);
    if (stream == NULL)
        return NULL;
    struct phfs_dataset_batch *batch = NULL;
    const int result = phfs_stream_next(stream, &batch);
    PyObject *error = NULL;
    PyObject *items = end_with_list(&call, result, batch, 0, &error);
    return Py_BuildValue("NN", items, error != NULL ? error : Py_NewRef(Py_None));
}

static PyMethodDef pass_methods[] = {
    {"remaining", (PyCFunction)on_remaining, METH_NOARGS, NULL},
    {"read", on_read, METH_NOARGS, NULL},
    {0},
};

static PyType_Slot pass_slots[] = {{Py_tp_init, on_pass_init}, {Py_tp_methods, pass_methods}, {0}};

PyType_Spec pass_spec = {"phfs._native.Pass", sizeof(struct pass_handle), 0, 0, pass_slots};
