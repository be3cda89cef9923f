// Hands AMGCL's multigrid hierarchy to Python, so that any array library can cycle it.
//
// amgcl::amg keeps its levels private. This repeats its set-up loop with the same components, and
// the tests compare the resulting cycle with AMGCL's own.

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <boost/range/iterator_range.hpp>  // AMGCL uses this without including it

#include <amgcl/adapter/crs_tuple.hpp>
#include <amgcl/backend/builtin.hpp>
#include <amgcl/coarsening/smoothed_aggregation.hpp>
#include <amgcl/relaxation/spai0.hpp>

namespace py = pybind11;

using Backend = amgcl::backend::builtin<double>;
using Matrix = Backend::matrix;
using Coarsening = amgcl::coarsening::smoothed_aggregation;
using Smoother = amgcl::relaxation::spai0<Backend>;

template <class T>
using Vector = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
static boost::iterator_range<const T *> range(const Vector<T> &array) {
    return boost::make_iterator_range(array.data(), array.data() + array.size());
}

// ((data, indices, indptr), shape): the arguments of SciPy's csr_array.
static py::tuple to_csr(const Matrix &matrix) {
    const auto count = matrix.ptr[matrix.nrows];
    Vector<int> columns(count), starts(matrix.nrows + 1);
    std::copy_n(matrix.col, count, columns.mutable_data());
    std::copy_n(matrix.ptr, matrix.nrows + 1, starts.mutable_data());
    return py::make_tuple(py::make_tuple(Vector<double>(count, matrix.val), columns, starts),
                          py::make_tuple(matrix.nrows, matrix.ncols));
}

// SPAI-0 is diagonal, so applying it to ones reads it out.
static Vector<double> smoother_diagonal(const Matrix &matrix) {
    const Smoother::params none;
    std::vector<double> ones(matrix.nrows, 1.0), diagonal(matrix.nrows);
    Smoother(matrix, none, Backend::params()).apply(matrix, ones, diagonal, none);
    return Vector<double>(diagonal.size(), diagonal.data());
}

// For each level but the last: its smoother, P, R and the next level's matrix.
static py::list coarsen(Vector<int> starts, Vector<int> columns, Vector<double> values,
                        size_t coarse_enough, float relax, float eps_strong) {
    auto matrix = boost::make_shared<Matrix>(
        boost::make_tuple(starts.size() - 1, range(starts), range(columns), range(values)));
    amgcl::backend::sort_rows(*matrix);
    Coarsening::params parameters;  // AMGCL changes these from level to level
    parameters.relax = relax;
    parameters.aggr.eps_strong = eps_strong;

    py::list levels;
    while (matrix->nrows > coarse_enough) {
        boost::shared_ptr<Matrix> P, R;
        boost::tie(P, R) = Coarsening::transfer_operators(*matrix, parameters);
        amgcl::precondition(P->ncols > 0, "The matrix cannot be coarsened");
        amgcl::backend::sort_rows(*P);
        amgcl::backend::sort_rows(*R);
        auto diagonal = smoother_diagonal(*matrix);
        matrix = Coarsening::coarse_operator(*matrix, *P, *R, parameters);
        amgcl::backend::sort_rows(*matrix);
        levels.append(py::make_tuple(diagonal, to_csr(*P), to_csr(*R), to_csr(*matrix)));
    }
    return levels;
}

PYBIND11_MODULE(nlpbe_amgcl, module) {
    module.def("coarsen", &coarsen, py::arg("starts"), py::arg("columns"), py::arg("values"),
               py::arg("coarse_enough"), py::arg("relax"), py::arg("eps_strong"));
}
