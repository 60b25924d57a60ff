// The KF of 4 states in fixed-size Eigen: eigen_filter DT READINGS ESTIMATES
// Both files are raw doubles. It prints the seconds that a pass takes, once its memory is warm.
#include <Eigen/Dense>
#include <chrono>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <string>
#include <vector>

using namespace Eigen;

struct Estimate {
    Matrix<double, 4, 1, DontAlign> x;
    Matrix<double, 4, 4, DontAlign> P;
};

static void run(double dt, const std::vector<Vector2d>& readings, std::vector<Estimate>& out) {
    const Matrix2d I = Matrix2d::Identity(), R = I;
    const Matrix<double, 2, 4> H = Matrix<double, 2, 4>::Identity();
    Matrix4d F = Matrix4d::Identity(), Q;
    F(0, 2) = F(1, 3) = dt;
    Q << dt * dt * dt / 3 * I, dt * dt / 2 * I, dt * dt / 2 * I, dt * I;
    Q *= 0.25;
    Vector4d x(1000, 0, 0, 0);
    Matrix4d P = Vector4d(1e4, 1e4, 100, 100).asDiagonal();
    for (size_t k = 0; k < readings.size(); ++k) {
        if (k) {
            x = F * x;
            P = F * P * F.transpose() + Q;
        }
        const Matrix<double, 4, 2> K = P * H.transpose() * (H * P * H.transpose() + R).inverse();
        const Matrix4d A = Matrix4d::Identity() - K * H;
        x += K * (readings[k] - H * x);
        P = A * P * A.transpose() + K * R * K.transpose();
        out[k] = {x, P};
    }
}

int main(int, char** argv) {
    const double dt = std::stod(argv[1]);
    const auto bytes = std::filesystem::file_size(argv[2]);
    std::vector<Vector2d> readings(bytes / sizeof(Vector2d));
    std::vector<Estimate> out(readings.size());
    std::ifstream(argv[2], std::ios::binary).read(reinterpret_cast<char*>(readings.data()), bytes);
    run(dt, readings, out);
    const auto began = std::chrono::steady_clock::now();
    run(dt, readings, out);
    const std::chrono::duration<double> took = std::chrono::steady_clock::now() - began;
    std::ofstream(argv[3], std::ios::binary)
        .write(reinterpret_cast<const char*>(out.data()), out.size() * sizeof(Estimate));
    std::printf("%.9f\n", took.count());
}
